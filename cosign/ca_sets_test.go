package cosign_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// The publisher is given only CRLs, and then holds one back.
func TestCACoveredByItsCRL(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	const maxLag = 6 * time.Hour
	for kind, record := range recordKinds {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			w := enrol(st.New(t), cosign.CA{MaxLag: maxLag})
			w.Configure(`channels = ["all", "priority"]`)
			c := w.Issue(3, 0)
			c[0].Revoke(w.Now(), simpki.KeyCompromise)
			c[1].Revoke(w.Now(), simpki.Hold)
			record(w, w.CA)
			w.Publish(w.Files(w.CA.Self.DER, w.CA.CRL(w.Now(), week))...)
			w.Advance(time.Hour)
			c[1].Restore()
			record(w, w.CA)
			w.Publish(w.Files(w.CA.CRL(w.Now(), week))...)
			db := w.Sync()
			w.Expect(db, "revoked", c[0])
			w.Expect(db, "good", c[1], c[2], w.Issue(1, 0)[0])

			w.Advance(time.Hour)
			c[2].Revoke(w.Now(), simpki.KeyCompromise)
			record(w, w.CA)
			withheld := w.CA.CRL(w.Now(), week)
			if kind == "certificates" { // which alone say nothing of a revocation
				w.keep("crl", withheld)
			}
			w.Advance(maxLag)
			w.Publish()
			w.Advance(time.Second)
			wantBlame(t, w.propose(), c[2], "is revoked, but reads good")
			w.Publish(w.Files(withheld)...)
			w.Expect(w.Sync(), "revoked", c[2])
		})
	}
}

// The publisher holds back a CRL, and adds a line that makes the answer unknown, or might.
func TestCATakesNoExcuse(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := enrol(st.New(t), cosign.CA{})
	c := w.Issue(1, 0)[0]
	w.keep("index.txt", w.CA.Index())
	w.Publish(w.Files(w.CA.Self.DER, w.CA.CRL(w.Now(), week))...)
	w.Advance(time.Hour)
	c.Revoke(w.Now(), simpki.KeyCompromise)
	w.keep("index.txt", w.CA.Index())
	w.Advance(2 * day)

	scope := formats.Scope{Name: st.Must(pki.ParseCertificate(c.DER))(t).Issuer.Digest(), Reasons: formats.AllReasons}
	disputes := revset.Disputes{{Date: w.Now(), Verified: true, Scope: scope, Serials: []formats.Serial{c.Serial}}}.Marshal()
	for _, excuse := range []formats.Manifest{{Disputes: formats.RefOf(disputes)}, {Lifetime: week}, {OwnCRLsOnly: true}} {
		wantBlame(t, w.forge(stage.Forgery{Inputs: func(in *derive.Inputs, blobs *blob.Staged) error {
			blobs.Put(disputes)
			m := in.ByIssuer[w.CA.Issuer]
			m.Disputes, m.Lifetime, m.OwnCRLsOnly = excuse.Disputes, excuse.Lifetime, excuse.OwnCRLsOnly
			return nil
		}}), c, "is revoked, but reads good")
	}
}

// A CA's new key lists a certificate of the old one, which has no CRL of its own. A
// publisher disowns that list.
func TestCAKeepsWhatItsOtherKeyRevoked(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := enrol(st.New(t), cosign.CA{})
	next := simpki.NewCA(w.CA.Name, nil, w.Now())
	c := w.Issue(1, 0)
	c[0].Revoke(w.Now(), simpki.KeyCompromise)
	w.keep("index.txt", w.CA.Index())
	certificates := simpki.PEM(w.CA.Self, next.Self, w.CA.CrossCertify(next), next.CrossCertify(w.CA))
	w.Configure(`coverage = "crl"`)
	w.Publish(w.Files(certificates, next.Shard("", c, w.Now(), week))...)
	w.Expect(w.Sync(), "revoked", c...)
	w.Advance(2 * day)
	disown := func(in *derive.Inputs, _ *blob.Staged) error {
		in.ByIssuer[w.CA.Issuer].OwnCRLsOnly = true
		return nil
	}
	wantBlame(t, w.forge(stage.Forgery{Inputs: disown, Uncarried: true}), c[0], "is not carried over")
	wantBlame(t, w.forge(stage.Forgery{Inputs: disown}), c[0], "is revoked, but does not read so")
}

// The CA has gone back on a revocation, and the log no longer serves the CRL that had it.
func TestCATrustsWhatItHasSigned(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := enrol(st.New(t), cosign.CA{})
	c := w.Issue(1, 0)[0]
	c.Revoke(w.Now(), simpki.Superseded)
	crl := w.CA.CRL(w.Now(), week)
	w.keep("index.txt", w.CA.Index())
	w.Publish(w.Files(w.CA.Self.DER, crl)...)
	w.Advance(2 * day)
	c.Restore()
	w.keep("index.txt", w.CA.Index())
	w.Publish(w.Files(w.CA.CRL(w.Now(), week))...)
	st.Check(t, os.Remove(filepath.Join(w.Data.Public(), public.BlobPath(formats.Sum(crl)))))
	w.Publish()
	w.Expect(w.Sync(), "revoked", c)
}
