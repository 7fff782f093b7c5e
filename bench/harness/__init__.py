"""What every benchmark needs: processes, load, statistics and reports."""
