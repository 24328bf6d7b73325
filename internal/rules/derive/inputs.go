// Package derive turns a release's logged inputs into its tables, filters and
// deltas. The publisher and the auditor both call it, and get the same bytes:
// nothing here reads a clock, and nothing depends on the order of work.
//
// docs/spec/derivation.md states the rules.
package derive

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// Inputs is a release's index with the manifests that it names.
type Inputs struct {
	*formats.Inputs
	ByIssuer map[formats.Issuer]*formats.Manifest
}

// NoInputs returns inputs that are empty, and ready to be added to.
func NoInputs() *Inputs {
	index := &formats.Inputs{Readings: map[formats.Digest]formats.Ref{}, Sources: map[formats.Digest]formats.Ref{}, Skipped: map[formats.Issuer]uint64{}}
	return &Inputs{Inputs: index, ByIssuer: map[formats.Issuer]*formats.Manifest{}}
}

// Load reads the index and the manifests of r.
func Load(ctx context.Context, blobs blob.Getter, r *formats.Release) (*Inputs, error) {
	return LoadSome(ctx, blobs, r, func(formats.Issuer) bool { return true })
}

// LoadSome is like Load, but leaves out the issuers that are not wanted.
func LoadSome(ctx context.Context, blobs blob.Getter, r *formats.Release, wanted func(formats.Issuer) bool) (*Inputs, error) {
	index, err := blob.Parse(ctx, blobs, r.Inputs, formats.ParseInputs)
	if err != nil {
		return nil, err
	}
	if index.Root() != r.InputsRoot {
		return nil, &blob.MalformedError{Ref: r.Inputs, Err: errors.New("the manifests do not have the release's Merkle root")}
	}
	index.Manifests = slices.DeleteFunc(index.Manifests, func(m formats.ManifestRef) bool { return !wanted(m.Issuer) })
	maps.DeleteFunc(index.Parked, func(issuer formats.Issuer, _ []formats.Ref) bool { return !wanted(issuer) })
	in := &Inputs{index, map[formats.Issuer]*formats.Manifest{}}
	for _, named := range index.Manifests {
		m, err := blob.Parse(ctx, blobs, named.Ref, formats.ParseManifest)
		if err != nil {
			return nil, err
		}
		if m.Issuer != named.Issuer {
			return nil, &blob.MalformedError{Ref: named.Ref, Err: fmt.Errorf("the manifest is not that of issuer %s", named.Issuer)}
		}
		in.ByIssuer[m.Issuer] = m
	}
	return in, nil
}

// Leaves returns a leaf for each blob that r names, directly or through its
// inputs. A blob comes before any that names it.
func (in *Inputs) Leaves(r *formats.Release) []formats.Leaf {
	var leaves []formats.Leaf
	for _, m := range in.Manifests {
		leaves = append(leaves, in.ByIssuer[m.Issuer].Blobs()...)
		leaves = append(leaves, formats.Leaf{Kind: formats.KindManifest, Ref: m.Ref})
	}
	for _, issuer := range slices.SortedFunc(maps.Keys(in.Parked), formats.Issuer.Compare) {
		for _, ref := range in.Parked[issuer] {
			leaves = append(leaves, formats.Leaf{Kind: formats.KindCarried, Ref: ref})
		}
	}
	for _, id := range slices.SortedFunc(maps.Keys(in.Readings), formats.Digest.Compare) {
		leaves = append(leaves, formats.Leaf{Kind: formats.KindReading, Ref: in.Readings[id]})
	}
	for _, key := range slices.SortedFunc(maps.Keys(in.Sources), formats.Digest.Compare) {
		leaves = append(leaves, formats.Leaf{Kind: formats.KindSource, Ref: in.Sources[key]})
	}
	leaves = append(leaves, formats.Leaf{Kind: formats.KindInputs, Ref: r.Inputs})
	return append(leaves, r.Outputs()...)
}

// LoadReadings reads the readings of the CT logs, by ID.
func (in *Inputs) LoadReadings(ctx context.Context, blobs blob.Getter) (map[formats.Digest]*formats.Reading, error) {
	readings := map[formats.Digest]*formats.Reading{}
	for id, ref := range in.Readings {
		r, err := blob.Parse(ctx, blobs, ref, formats.ParseReading)
		if err != nil {
			return nil, err
		}
		if readings[id] = r; r.ID() != id {
			return nil, &blob.MalformedError{Ref: ref, Err: fmt.Errorf("the reading is not that of the CT log %s", id)}
		}
	}
	return readings, nil
}

// Dossiers reads the certificates, CRLs and responses of every issuer, in order.
func (in *Inputs) Dossiers(ctx context.Context, blobs blob.Getter) ([]pki.Dossier, error) {
	dossiers := make([]pki.Dossier, len(in.Manifests))
	for i, named := range in.Manifests {
		var err error
		if dossiers[i], err = Dossier(ctx, blobs, in.ByIssuer[named.Issuer]); err != nil {
			return nil, err
		}
	}
	return dossiers, nil
}

// Dossier reads the certificates, CRLs and responses that a manifest names.
func Dossier(ctx context.Context, blobs blob.Getter, m *formats.Manifest) (d pki.Dossier, err error) {
	d = pki.Dossier{Issuer: m.Issuer, Anchors: m.Anchors, OwnCRLsOnly: m.OwnCRLsOnly}
	for _, name := range m.Spellings {
		d.Spellings = append(d.Spellings, name)
	}
	carried, err := LoadCarried(ctx, blobs, m.Carried)
	if err != nil {
		return d, err
	}
	d.Carried = carried.Groups
	if d.Parents, err = parseEach(ctx, blobs, m.Parents, pki.ParseCertificate); err != nil {
		return d, err
	}
	if d.Certificates, err = parseEach(ctx, blobs, m.Certificates, pki.ParseCertificate); err != nil {
		return d, err
	}
	if d.Signers, err = parseEach(ctx, blobs, m.Signers, pki.ParseCertificate); err != nil {
		return d, err
	}
	if d.CRLs, err = parseEach(ctx, blobs, m.CRLs, new(pki.Shelf).ParseCRL); err != nil {
		return d, err
	}
	packs, err := parseEach(ctx, blobs, m.Packs, parseResponses)
	for _, responses := range packs {
		d.Responses = append(d.Responses, responses...)
	}
	return d, err
}

// LoadCarried reads the parts of what is carried for one issuer.
func LoadCarried(ctx context.Context, blobs blob.Getter, refs []formats.Ref) (*revset.Carried, error) {
	parts, err := parseEach(ctx, blobs, refs, revset.ParseCarried)
	carried := new(revset.Carried)
	for _, part := range parts {
		carried.Add(part)
	}
	return carried, err
}

// LoadDisputes reads the disputes of a manifest.
func LoadDisputes(ctx context.Context, blobs blob.Getter, m *formats.Manifest) (revset.Disputes, error) {
	if m.Disputes.IsZero() {
		return nil, nil
	}
	return blob.Parse(ctx, blobs, m.Disputes, revset.ParseDisputes)
}

// fitRules refuses inputs that have lines which their rules do not.
func (in *Inputs) fitRules(set rules.Set, r *formats.Release) error {
	if !set.Classic {
		return nil
	}
	tooNew := errors.New("rules 1 do not have the lines of version 2")
	if len(in.Parked) > 0 {
		return &blob.MalformedError{Ref: r.Inputs, Err: tooNew}
	}
	for _, named := range in.Manifests {
		m := in.ByIssuer[named.Issuer]
		if m.Coverage != "" || m.Lifetime != 0 || m.OwnCRLsOnly || len(m.Spellings)+len(m.Parents)+len(m.Carried) > 0 || !m.Disputes.IsZero() {
			return &blob.MalformedError{Ref: named.Ref, Err: tooNew}
		}
	}
	return nil
}

func parseEach[T any](ctx context.Context, blobs blob.Getter, refs []formats.Ref, parse func([]byte) (T, error)) (values []T, err error) {
	values = make([]T, len(refs))
	for i, ref := range refs {
		if values[i], err = blob.Parse(ctx, blobs, ref, parse); err != nil {
			return nil, err
		}
	}
	return values, nil
}

func parseResponses(data []byte) ([]*pki.Response, error) {
	pack, err := formats.ParsePack(data)
	responses := make([]*pki.Response, len(pack))
	for i := 0; i < len(pack) && err == nil; i++ {
		responses[i], err = pki.ParseResponse(pack[i])
	}
	return responses, err
}
