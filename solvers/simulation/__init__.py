"""Jobs put through queues one by one, which replays of logs and the verdict on whole servers share."""
