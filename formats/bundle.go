package formats

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/internal/sections"
)

// A Bundle is what a client fetches first: a sealed release and the proof that
// both are in the log. It is a file of these sections:
//
//	release
//	seal
//	release-proof    c2sp.org/tlog-proof, up to its checkpoint
//	seal-proof       likewise
//	checkpoint       the end of both proofs, with the witnesses' cosignatures
//	consistency      "old N", then one hash a line, as in c2sp.org/tlog-witness
//
// The consistency proof starts at the checkpoint of the bundle before, so a
// routine update reads no tiles.
type Bundle struct {
	Release      *Release
	Seal         *Seal
	ReleaseProof Proof
	SealProof    Proof
	Checkpoint   []byte
	Consistency  Proof
}

// A Proof is an inclusion proof for the leaf with index N, or a consistency
// proof from the tree of size N.
type Proof struct {
	N      int64
	Hashes []tlog.Hash
}

const (
	inclusionPrefix   = "c2sp.org/tlog-proof@v1\nindex "
	consistencyPrefix = "old "
)

func (p Proof) marshal(prefix string) []byte {
	out := fmt.Appendf(nil, "%s%d\n", prefix, p.N)
	for _, h := range p.Hashes {
		out = fmt.Appendf(out, "%s\n", h)
	}
	return append(out, '\n')
}

func parseProof(data []byte, prefix string) (Proof, error) {
	words := strings.Fields(strings.TrimPrefix(string(data), prefix))
	if len(words) == 0 || len(words) > 1+63 {
		return Proof{}, errors.New("malformed proof")
	}
	f := &fields{rest: strings.Join(words, " ")}
	p := Proof{N: int64(f.number()), Hashes: make([]tlog.Hash, len(words)-1)}
	for i := range p.Hashes {
		f.base64(p.Hashes[i][:])
	}
	if f.err != nil || !bytes.Equal(p.marshal(prefix), data) {
		return Proof{}, errors.New("malformed proof")
	}
	return p, nil
}

// Marshal encodes the bundle.
func (b *Bundle) Marshal() []byte {
	w := sections.NewWriter("bundle")
	w.Add("release", b.Release.Marshal())
	w.Add("seal", b.Seal.Marshal())
	w.Add("release-proof", b.ReleaseProof.marshal(inclusionPrefix))
	w.Add("seal-proof", b.SealProof.marshal(inclusionPrefix))
	w.Add("checkpoint", b.Checkpoint)
	w.Add("consistency", b.Consistency.marshal(consistencyPrefix))
	return w.Finish()
}

// ParseBundle decodes a bundle.
func ParseBundle(data []byte) (*Bundle, error) {
	r := sections.NewReader("bundle", data)
	b := new(Bundle)
	var errs [5]error
	b.Release, errs[0] = ParseRelease(r.Next("release"))
	b.Seal, errs[1] = ParseSeal(r.Next("seal"))
	b.ReleaseProof, errs[2] = parseProof(r.Next("release-proof"), inclusionPrefix)
	b.SealProof, errs[3] = parseProof(r.Next("seal-proof"), inclusionPrefix)
	b.Checkpoint = r.Next("checkpoint")
	b.Consistency, errs[4] = parseProof(r.Next("consistency"), consistencyPrefix)
	if err := r.Close(); err != nil {
		return nil, err
	}
	if err := errors.Join(errs[:]...); err != nil {
		return nil, err
	}
	return b, nil
}

// A WitnessRequest is the body of c2sp.org/tlog-witness's add-checkpoint.
type WitnessRequest struct {
	Consistency Proof
	Checkpoint  []byte
}

// Marshal encodes the request.
func (r WitnessRequest) Marshal() []byte {
	return slices.Concat(r.Consistency.marshal(consistencyPrefix), r.Checkpoint)
}

// ParseWitnessRequest decodes a request.
func ParseWitnessRequest(data []byte) (WitnessRequest, error) {
	head, checkpoint, ok := bytes.Cut(data, []byte("\n\n"))
	if !ok {
		return WitnessRequest{}, errors.New("no empty line before the checkpoint")
	}
	p, err := parseProof(data[:len(head)+2], consistencyPrefix)
	return WitnessRequest{p, checkpoint}, err
}
