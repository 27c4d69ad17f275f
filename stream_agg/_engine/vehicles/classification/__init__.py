"""What type each vehicle is, by Dempster's rule."""
