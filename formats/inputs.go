package formats

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/limelite-pki/limelite/internal/base/wire"
	"golang.org/x/mod/sumdb/tlog"
)

// Inputs is the index of what a release is derived from.
//
//	limelite/inputs/v1
//	manifest ISSUER REF    in order of issuer
//	reading ID REF         in order of ID
//	source KEY REF         in order of key
//	skipped ISSUER MILLIS  in order of issuer
//	removed ISSUER         in order
//	parked ISSUER REF      in order of issuer; an index with any is in version 2
type Inputs struct {
	Manifests []ManifestRef
	Readings  map[Digest]Ref // how far each CT log was read, by its ID

	// Sources are the CCADB reports and CT log lists that were used, each under
	// the digest of where it came from.
	Sources map[Digest]Ref

	// Skipped gives, for issuers whose CT entries were not kept at some time,
	// the latest timestamp of those entries.
	Skipped map[Issuer]uint64

	Removed []Issuer // issuers that the operator took out of this release

	// Parked has, for each issuer that is absent and has not expired, what
	// Manifest.Carried would: its revocations wait here for its return.
	Parked map[Issuer][]Ref
}

// A ManifestRef names one issuer's manifest.
type ManifestRef struct {
	Issuer Issuer
	Ref    Ref
}

// Root returns the RFC 6962 Merkle root over the manifests. Each record is an
// issuer and its manifest's digest, so a short proof ties one issuer's inputs
// to a release.
func (in *Inputs) Root() Digest { return Digest(merkleRoot(in.Manifests)) }

func merkleRoot(ms []ManifestRef) tlog.Hash {
	switch len(ms) {
	case 0:
		return tlog.Hash(Sum(nil))
	case 1:
		return tlog.RecordHash(slices.Concat(ms[0].Issuer[:], ms[0].Ref.Digest[:]))
	}
	left := 1
	for 2*left < len(ms) {
		left *= 2
	}
	return tlog.NodeHash(merkleRoot(ms[:left]), merkleRoot(ms[left:]))
}

// Marshal encodes the index.
func (in *Inputs) Marshal() []byte {
	out := newLinesOf("inputs", len(in.Parked) > 0)
	for _, m := range in.Manifests {
		out.add("manifest", m.Issuer.String(), m.Ref.String())
	}
	for _, id := range slices.SortedFunc(maps.Keys(in.Readings), Digest.Compare) {
		out.add("reading", id.String(), in.Readings[id].String())
	}
	for _, key := range slices.SortedFunc(maps.Keys(in.Sources), Digest.Compare) {
		out.add("source", key.String(), in.Sources[key].String())
	}
	for _, issuer := range slices.SortedFunc(maps.Keys(in.Skipped), Issuer.Compare) {
		out.add("skipped", issuer.String(), numberText(in.Skipped[issuer]))
	}
	for _, issuer := range in.Removed {
		out.add("removed", issuer.String())
	}
	for _, issuer := range slices.SortedFunc(maps.Keys(in.Parked), Issuer.Compare) {
		for _, ref := range in.Parked[issuer] {
			out.add("parked", issuer.String(), ref.String())
		}
	}
	return out.Bytes()
}

// ParseInputs decodes an index.
func ParseInputs(data []byte) (*Inputs, error) {
	in := &Inputs{Readings: map[Digest]Ref{}, Sources: map[Digest]Ref{}, Skipped: map[Issuer]uint64{}}
	err := parseLines(data, "inputs", func(keyword string, f *fields) {
		switch keyword {
		case "manifest":
			in.Manifests = append(in.Manifests, ManifestRef{Issuer(f.digest()), f.ref()})
		case "reading":
			id := f.digest()
			in.Readings[id] = f.ref()
		case "source":
			key := f.digest()
			in.Sources[key] = f.ref()
		case "skipped":
			issuer := Issuer(f.digest())
			in.Skipped[issuer] = f.number()
		case "removed":
			in.Removed = append(in.Removed, Issuer(f.digest()))
		case "parked":
			if in.Parked == nil {
				in.Parked = map[Issuer][]Ref{}
			}
			issuer := Issuer(f.digest())
			in.Parked[issuer] = append(in.Parked[issuer], f.ref())
		}
	}, in.Marshal)
	if err != nil {
		return nil, err
	}
	if !wire.Ascending(in.Manifests, func(a, b ManifestRef) int { return a.Issuer.Compare(b.Issuer) }) ||
		!wire.Ascending(in.Removed, Issuer.Compare) {
		return nil, errors.New("malformed inputs: lines are out of order")
	}
	// A removal excuses the loss of an issuer's inputs, so it must be a real one.
	for _, m := range in.Manifests {
		if _, removed := slices.BinarySearchFunc(in.Removed, m.Issuer, Issuer.Compare); removed || in.Parked[m.Issuer] != nil {
			return nil, fmt.Errorf("malformed inputs: the issuer %s is both removed and present", m.Issuer)
		}
	}
	return in, nil
}
