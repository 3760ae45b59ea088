"""What is fitted: from points to regressors."""
