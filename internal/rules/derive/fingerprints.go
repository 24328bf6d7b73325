package derive

import (
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
)

// appendFingerprints appends the formats.NewFingerprint of each serial, hashing
// many at a time.
func appendFingerprints(fps []formats.Fingerprint, issuer formats.Issuer, name formats.Digest, serials filter.Serials) []formats.Fingerprint {
	prefix := slices.Concat([]byte("limelite/fingerprint/v1\n"), issuer[:], name[:])
	var sums [256]lanes.Digest
	for len(serials) > 0 {
		var n int
		n, serials = lanes.Sum(sums[:], prefix, serials)
		for i := range n {
			fps = append(fps, formats.Fingerprint(sums[i][:len(formats.Fingerprint{})]))
		}
	}
	return fps
}
