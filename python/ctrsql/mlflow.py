"""Loads the models that `ctrsql --mlflow` records, for `mlflow.pyfunc.load_model`."""

from typing import Any

from .model import Model


class _PythonFunction:
    def __init__(self, model: Model) -> None:
        self.model = model

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> Any:
        return self.model.predict(model_input)

    def get_raw_model(self) -> Model:
        return self.model


def _load_pyfunc(path: str) -> _PythonFunction:
    """MLflow calls this with the file that `MLmodel` names."""
    return _PythonFunction(Model.load(path))
