package vectors

import (
	"bytes"
	"testing"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/promise"
)

type receiptVector struct {
	Key     string    `json:"key"`
	Promise string    `json:"promise"`
	File    hexBytes  `json:"file"`
	Until   time.Time `json:"until"`
}

// receipt promises a CRL of the log's latest release, under a key from a fixed seed.
func receipt(t *testing.T) receiptVector {
	r := latest(t).Release
	var crl []byte
	for _, named := range must(formats.ParseInputs(blob(t, r.Inputs)))(t).Manifests {
		if m := must(formats.ParseManifest(blob(t, named.Ref)))(t); len(m.CRLs) > 0 {
			crl = blob(t, m.CRLs[0])
		}
	}
	secret, key, err := note.GenerateKey(bytes.NewReader(make([]byte, 32)), r.Origin)
	check(t, err)
	in := must(promise.ParseInput(crl))(t)
	signed := must((&promise.Receipt{Origin: r.Origin, Time: r.Time, Input: in}).Sign(must(note.NewSigner(secret))(t)))(t)
	file := promise.File(signed, in)
	policy := must(formats.ParsePolicy([]byte("log " + key + "\nquorum none\n")))(t)
	return receiptVector{key, string(signed), file, must(promise.Open(policy, file))(t).Input.Until}
}
