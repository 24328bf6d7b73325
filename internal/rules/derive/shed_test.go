package derive

import (
	"slices"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

func TestShedAndRestore(t *testing.T) {
	now, blobs := time.Unix(1_800_000_000, 0), new(blob.Staged)
	ca := simpki.NewCA("CA", nil, now)
	ca.Issue(now, simpki.Day).Revoke(now, simpki.KeyCompromise)
	m := &formats.Manifest{Issuer: ca.Issuer, Certificates: []formats.Ref{blobs.Put(ca.Self.DER)}, CRLs: []formats.Ref{blobs.Put(ca.CRL(now, simpki.Day))}}
	index := new(formats.Inputs)
	index.Manifests = []formats.ManifestRef{{Issuer: m.Issuer, Ref: blobs.Put(m.Marshal())}}
	j, err := Judge(t.Context(), blobs, &formats.Release{Rules: 1, Time: now, Inputs: blobs.Put(index.Marshal()), InputsRoot: index.Root()})
	if err != nil {
		t.Fatal(err)
	}
	is, none := j.Issuers[0], new(blob.Staged)
	if j.Shed(); is.Dossier.CRLs != nil || len(is.Revoked) != 1 {
		t.Fatalf("after Shed: %d CRLs, %d revocations", len(is.Dossier.CRLs), len(is.Revoked))
	}
	// An issuer must never pass for one that has no CRL.
	for range 2 {
		if j.Restore(t.Context(), none) == nil {
			t.Fatal("restored a CRL that is lost")
		}
	}
	if err := j.Restore(t.Context(), blobs); err != nil || len(is.Dossier.CRLs) != 1 || is.Dossier.CRLs[0].Ref() != m.CRLs[0] {
		t.Fatalf("the CRL is not restored: %v", err)
	}
	if err := j.Restore(t.Context(), none); err != nil {
		t.Errorf("read again what it holds: %v", err)
	}
}

func TestUnrevoked(t *testing.T) {
	revoking := func(serials ...formats.Serial) *Issuer {
		is := new(Issuer)
		for _, serial := range serials {
			is.Revoked = append(is.Revoked, pki.Revocation{Serial: serial})
		}
		return is
	}
	got := unrevoked(revoking("b", "c", "e"), revoking("a", "c", "d", "e", "f"))
	if want := []formats.Serial{"a", "d", "f"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
