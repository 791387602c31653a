//! The learners other than logistic regression, and `tune`.
