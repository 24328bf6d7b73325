package crl

import (
	"errors"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

// The codes of a failed Result.
const (
	GapDownloadFailed formats.GapCode = "crl-download-failed"
	GapOutOfTime      formats.GapCode = "crl-out-of-time"
	GapRefusedURL     formats.GapCode = "crl-url-refused"
	GapTooLarge       formats.GapCode = "crl-too-large"
	GapNotCRL         formats.GapCode = "not-a-crl"
	GapMisplaced      formats.GapCode = "misplaced-crl"
	GapUnscopedShard  formats.GapCode = "unscoped-shard"
)

func gapCode(err error) formats.GapCode {
	switch {
	case errors.Is(err, fetch.ErrInterrupted):
		return GapOutOfTime
	case errors.Is(err, fetch.ErrURL), errors.Is(err, fetch.ErrPrivate):
		return GapRefusedURL
	case errors.Is(err, fetch.ErrTooLarge):
		return GapTooLarge
	case errors.Is(err, errNotCRL):
		return GapNotCRL
	case errors.Is(err, errMisplaced):
		return GapMisplaced
	case errors.Is(err, errUnscoped):
		return GapUnscopedShard
	}
	return GapDownloadFailed
}

// Remedy says what would close a gap. It returns "" for a code from elsewhere.
func Remedy(code formats.GapCode) string {
	switch code {
	case GapDownloadFailed:
		return "check the URL, and tell the CA if its server stays down"
	case GapOutOfTime:
		return "allow more time for downloads, or more connections to each host"
	case GapRefusedURL:
		return "name an http or https URL for the CRL in the config, or allow private addresses"
	case GapTooLarge:
		return "have the CA split the CRL into shards"
	case GapNotCRL:
		return "check that the URL serves one CRL, and not a web page"
	case GapMisplaced:
		return "use the URL that the CRL names, or have the CA serve the right CRL at this one"
	case GapUnscopedShard:
		return "have the CA name each shard's URL in its issuing distribution point"
	}
	return ""
}
