package publisher

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// retain puts in m, whose shards are settled, the signed inputs that the
// release still needs.
func (d *draft) retain(ctx context.Context, m, old *formats.Manifest, dossier pki.Dossier) (err error) {
	type query = func(context.Context, *formats.Manifest, time.Time, []formats.Serial) (map[formats.Serial]bool, error)
	ask := func(q query) func([]formats.Serial) map[formats.Serial]bool {
		return func(serials []formats.Serial) map[formats.Serial]bool {
			found, failure := q(ctx, m, d.Release.Time, serials)
			err = cmp.Or(err, failure)
			return found
		}
	}
	history := pki.History{Replaced: old.Replaced, Unexpired: ask(d.shards.Unexpired), Sealed: d.sealedInputs(m.Issuer)}
	if hasOneName(dossier) { // or what has expired may be another certificate with the serial
		history.Expired = ask(d.shards.Expired)
	}
	kept := pki.Retain(d.Rules, d.Release.Time, dossier, history)
	if err != nil {
		return err
	}
	m.Anchors, m.Replaced = kept.Dossier.Anchors, kept.Replaced
	for _, c := range kept.Dossier.Certificates {
		m.Certificates = append(m.Certificates, d.Blobs.Put(c.Raw))
	}
	for _, c := range kept.Dossier.Signers {
		m.Signers = append(m.Signers, d.Blobs.Put(c.Raw))
	}
	for _, c := range kept.Dossier.Parents {
		m.Parents = append(m.Parents, d.Blobs.Put(c.Raw))
	}
	for _, name := range kept.Dossier.Spellings {
		m.Spellings = append(m.Spellings, name)
	}
	for _, c := range kept.Dossier.CRLs {
		if m.CRLs = append(m.CRLs, c.Ref()); !slices.Contains(old.CRLs, c.Ref()) {
			d.Blobs.Put(c.DER())
		}
	}
	if m.Packs, err = d.pack(ctx, old.Packs, kept.Dossier.Responses); err != nil {
		return err
	}

	name := nameOf(dossier)
	for _, digest := range kept.RolledBack {
		if d.supply.has(digest) {
			d.report.warn(fmt.Sprintf("%s is older than another CRL of its scope from %s, and does not replace it", d.supply.name(digest), name))
		}
	}
	d.reportVanished(name, kept.Vanished)
	d.reportStaleSubmitted(kept.Dossier)
	return nil
}

// loadSealed reads the inputs of the last sealed release, which may be nil, if its
// rules have carried the revocations of all that it lets go.
func (d *draft) loadSealed(ctx context.Context, r *formats.Release) (err error) {
	switch {
	case r == nil || d.Rules.Classic || !rules.Continues(r, d.Release):
	case same(r, d.previous):
		d.sealed = d.previousInputs
	default:
		d.sealed, err = derive.Load(ctx, d.Blobs, r)
	}
	return err
}

// sealedInputs returns the test of whether a sealed release has held an input of an
// issuer. One that is marked as replaced has been held, though it may not be now.
func (d *draft) sealedInputs(issuer formats.Issuer) func(formats.Digest) bool {
	m := cmp.Or(d.sealed.ByIssuer[issuer], new(formats.Manifest))
	return func(input formats.Digest) bool {
		_, replaced := m.Replaced[input]
		return replaced || slices.ContainsFunc(m.CRLs, func(ref formats.Ref) bool { return ref.Digest == input })
	}
}

func (d *draft) reportVanished(name string, vanished []pki.Revocation) {
	const shown = 10
	for i, r := range vanished {
		if i == shown {
			d.report.warn(fmt.Sprintf("%d more unexpired serials have vanished from the CRL of %s, and stay revoked", len(vanished)-shown, name))
			break
		}
		d.report.warn(fmt.Sprintf("serial %s has vanished from the CRL of %s before its expiry, and stays revoked", r.Serial, name))
	}
}

// pack returns packs that hold exactly the responses. It keeps each old pack
// that is needed whole.
func (d *draft) pack(ctx context.Context, old []formats.Ref, responses []*pki.Response) (packs []formats.Ref, err error) {
	loose := map[formats.Digest]bool{}
	for _, r := range responses {
		loose[r.Digest()] = true
	}
	for _, ref := range old {
		pack, err := blob.Parse(ctx, d.Blobs, ref, formats.ParsePack)
		if err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(pack, func(der []byte) bool { return !loose[formats.Sum(der)] }) {
			packs = append(packs, ref)
			for _, der := range pack {
				delete(loose, formats.Sum(der))
			}
		}
	}
	const packSize = 8 << 20
	var pack formats.Pack
	size := 0
	for i, r := range responses {
		if loose[r.Digest()] {
			pack, size = append(pack, r.Raw), size+len(r.Raw)
		}
		if size >= packSize || size > 0 && i == len(responses)-1 {
			packs, pack, size = append(packs, d.Blobs.Put(pack.Marshal())), nil, 0
		}
	}
	return packs, nil
}
