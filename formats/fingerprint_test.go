package formats

import (
	"bytes"
	"slices"
	"testing"
)

func TestListIsTheSortedFingerprints(t *testing.T) {
	var fps []Fingerprint
	for i := range 5000 {
		fps = append(fps, NewFingerprint(Issuer{1}, Digest{2}, []byte{byte(i), byte(i >> 9)}))
	}
	var sorted []byte
	for _, fp := range slices.Compact(slices.SortedFunc(slices.Values(fps), func(a, b Fingerprint) int { return bytes.Compare(a[:], b[:]) })) {
		sorted = append(sorted, fp[:7]...)
	}
	if !bytes.Equal(NewList(fps).data, sorted) {
		t.Error("the list is not the sorted fingerprints")
	}
}
