"""Which specimen goes in which pool: the sheet that a lab fills in and sends back."""
