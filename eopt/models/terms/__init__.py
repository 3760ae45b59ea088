"""Regression models: the functions that take points of a region to their regressors."""
