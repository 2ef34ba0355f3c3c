"""R-hat, effective sample sizes and the verdict on draws."""
