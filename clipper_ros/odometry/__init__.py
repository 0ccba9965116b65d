"""What every job that follows an odometry needs: poses in time, deskewing, and checks."""
