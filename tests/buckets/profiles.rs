//! `~/.aws`, against a server that records how it is asked.

use std::fs;
use std::sync::mpsc;

use super::server::{answer, serve};
use crate::processes::{ctrsql, fail};

#[test]
fn a_profile_gives_keys_region_and_endpoint_and_variables_win() {
    let (sender, heads) = mpsc::channel();
    let address = serve(move |request| {
        sender.send(request.head.clone()).unwrap();
        answer(403, "", format!("<Error><Code>Denied</Code>{}</Error>", request.head).as_bytes())
    });
    let home = tempfile::tempdir().unwrap();
    let config = format!(
        "[default]\nregion = eu-west-1\nendpoint_url = http://{address}/usual\n\n\
         [profile ads]\n# region = none\nregion=ap-south-1\nservices = own\n\
         [services own]\ns3 =\n  endpoint_url = http://{address}/own\n\
         [profile sso]\nsso_session = work\nendpoint_url = http://{address}\n"
    );
    let credentials = "[default]\r\naws_access_key_id = MADEUPUSUAL\r\naws_secret_access_key = made-up-1\r\n\
                       [ads]\naws_access_key_id=MADEUPADS\naws_secret_access_key=made-up-2\naws_session_token=made-up=3\n";
    fs::create_dir(home.path().join(".aws")).unwrap();
    fs::write(home.path().join(".aws/config"), config).unwrap();
    fs::write(home.path().join(".aws/credentials"), credentials).unwrap();
    let run = |variables: &[(&str, &str)], message| {
        let mut command = ctrsql();
        command.env("HOME", home.path()).env("AWS_METADATA_ENDPOINT", format!("http://{address}"));
        // Should the profile's endpoint be missed, the request goes no further than this server.
        command.env("HTTPS_PROXY", format!("http://{address}"));
        let errors =
            fail(command.envs(variables.iter().copied()).args(["-c", "FROM 's3://logs/a/'"]), message);
        assert!(!errors.contains("MADEUP") && !errors.contains("made-up"), "{errors}");
        heads.try_iter().collect::<String>()
    };
    let keys = [
        ("AWS_ACCESS_KEY_ID", "MADEUPSET"),
        ("AWS_SECRET_ACCESS_KEY", "made-up-4"),
        ("AWS_REGION", "us-west-2"),
    ];
    for (variables, expected) in [
        (&[][..], ["GET /usual/logs", "=MADEUPUSUAL/", "/eu-west-1/s3/"]),
        (&[("AWS_PROFILE", "ads")], ["GET /own/logs", "token: made-up=3", "/ap-south-1/s3/"]),
        (&keys, ["GET /usual/logs", "=MADEUPSET/", "/us-west-2/s3/"]),
    ] {
        let head = run(variables, "S3 refused the request (403 Denied)");
        assert!(expected.iter().all(|text| head.contains(text)), "{head}");
    }
    assert_eq!(run(&[("AWS_PROFILE", "absent")], "there is no profile absent"), "");
    assert_eq!(
        run(&[("AWS_PROFILE", "sso")], "the AWS profile sso uses sso_session, which is not supported"),
        ""
    );
}
