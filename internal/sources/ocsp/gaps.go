package ocsp

import (
	"errors"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

// The codes of a Failure.
const (
	GapRequestFailed formats.GapCode = "ocsp-request-failed"
	GapOutOfTime     formats.GapCode = "ocsp-out-of-time"
	GapRefusedURL    formats.GapCode = "ocsp-url-refused"
	GapBadAnswer     formats.GapCode = "ocsp-bad-answer"
)

func gapCode(err error) formats.GapCode {
	switch {
	case errors.Is(err, fetch.ErrInterrupted):
		return GapOutOfTime
	case errors.Is(err, fetch.ErrURL), errors.Is(err, fetch.ErrPrivate):
		return GapRefusedURL
	case errors.Is(err, errNotOCSP), errors.Is(err, errIrrelevant), errors.Is(err, fetch.ErrTooLarge), errors.As(err, new(refusal)):
		return GapBadAnswer
	}
	return GapRequestFailed
}

// Remedy says what would close a gap. It returns "" for a code from elsewhere.
func Remedy(code formats.GapCode) string {
	switch code {
	case GapRequestFailed:
		return "check the responder's URL, tell the CA if it stays down, or supply a CRL"
	case GapOutOfTime:
		return "allow more time for downloads or more requests a second, or supply a CRL"
	case GapRefusedURL:
		return "name an http or https URL for the responder in the config, or allow private addresses"
	case GapBadAnswer:
		return "check that the URL is this issuer's responder, or supply a CRL"
	}
	return ""
}
