"""Did these machines get the same digests from the same inputs?"""
