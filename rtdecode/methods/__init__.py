"""The general fitting methods: the matched filter, the backward TRF and CCA."""
