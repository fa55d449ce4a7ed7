"""What a route is asked, and what it gives: an answer, a family or survival functions."""
