"""What every operator means, written once against the array API."""
