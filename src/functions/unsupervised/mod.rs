//! The functions that find segments and topics, and recommend items: k-means, LDA and ALS.

mod als_factors;
mod als_predict;
mod als_train;
mod cluster_centers;
mod gathering;
mod group_options;
mod ids;
mod kmeans_train;
mod lda_train;
mod models;
mod predict_cluster;
mod recommend;
mod silhouette;
mod topic_terms;
mod topics;

use super::support::family::Family;

pub static FAMILY: Family = Family {
    scalars: &[&als_predict::FUNCTION, &predict_cluster::FUNCTION, &recommend::FUNCTION, &topics::FUNCTION],
    aggregates: &[&als_train::FUNCTION, &kmeans_train::FUNCTION, &lda_train::FUNCTION, &silhouette::FUNCTION],
    fitted_tables: &[&als_factors::FUNCTION, &cluster_centers::FUNCTION, &topic_terms::FUNCTION],
    ..Family::EMPTY
};
