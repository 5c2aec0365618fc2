"""The pages of the verbs that run more than one model or region."""
