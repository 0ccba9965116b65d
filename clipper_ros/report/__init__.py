"""What commands and nodes show: pictures, text and output folders."""
