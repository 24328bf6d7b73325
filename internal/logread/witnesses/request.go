package witnesses

import (
	"bytes"
	"errors"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/prooftext"
)

// A Request is the body of add-checkpoint.
type Request struct {
	Consistency formats.Proof
	Checkpoint  []byte
}

// Marshal encodes the request.
func (r Request) Marshal() []byte {
	return append(prooftext.Consistency.Marshal(r.Consistency.N, r.Consistency.Hashes), r.Checkpoint...)
}

// ParseRequest decodes a request.
func ParseRequest(data []byte) (r Request, err error) {
	head, checkpoint, ok := bytes.Cut(data, []byte("\n\n"))
	if !ok {
		return r, errors.New("no empty line before the checkpoint")
	}
	r.Checkpoint = checkpoint
	r.Consistency.N, r.Consistency.Hashes, err = prooftext.Consistency.Parse(data[:len(head)+2])
	return r, err
}
