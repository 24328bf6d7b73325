package publisher

import (
	"context"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// retain puts in m, whose shards are settled, the signed inputs that the
// release still needs.
func (d *draft) retain(ctx context.Context, m, old *formats.Manifest, dossier pki.Dossier) (err error) {
	kept := pki.Retain(d.Release.Time, dossier, pki.History{
		Replaced: old.Replaced,
		Unexpired: func(serials []formats.Serial) (found map[formats.Serial]bool) {
			found, err = d.shards.Unexpired(ctx, m, d.Release.Time, serials)
			return found
		},
	})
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
	const shown = 10
	for i, r := range kept.Vanished {
		if i == shown {
			d.report.warn(fmt.Sprintf("%d more unexpired serials have vanished from the CRL of %s, and stay revoked", len(kept.Vanished)-shown, name))
			break
		}
		d.report.warn(fmt.Sprintf("serial %s has vanished from the CRL of %s before its expiry, and stays revoked", r.Serial, name))
	}
	return nil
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
