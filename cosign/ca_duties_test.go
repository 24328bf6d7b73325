package cosign_test

import (
	"crypto/x509"
	"fmt"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// A lie changes the manifest of the world's CA.
type lie func(w caWorld, m *formats.Manifest, blobs *blob.Staged)

// minted returns a certificate that a stranger has made for the CA's key. The
// stranger has the name of the CA's root.
func (w caWorld) minted(edit func(*x509.Certificate)) (root, certificate []byte) {
	stranger := simpki.NewCA(w.CA.Self.CA.Name, nil, w.Now())
	return stranger.Self.DER, stranger.CrossCertify(w.CA, edit).DER
}

var lies = map[string]lie{
	"none": func(caWorld, *formats.Manifest, *blob.Staged) {},
	"an alias": func(w caWorld, m *formats.Manifest, blobs *blob.Staged) {
		_, alias := w.minted(func(c *x509.Certificate) { c.Subject.CommonName = "Alias" })
		m.Certificates = append(m.Certificates, blobs.Put(alias))
	},
	"no right to sign CRLs": func(w caWorld, m *formats.Manifest, blobs *blob.Staged) {
		root, lookalike := w.minted(func(c *x509.Certificate) { c.KeyUsage = x509.KeyUsageCertSign })
		m.Certificates = append(m.Certificates, blobs.Put(root), blobs.Put(lookalike))
	},
	"a fault": func(_ caWorld, m *formats.Manifest, _ *blob.Staged) {
		m.Faults = []formats.Gap{{Issuer: m.Issuer, Code: "unreachable", Detail: "it says so"}}
	},
	"no CRL":   func(_ caWorld, m *formats.Manifest, _ *blob.Staged) { m.CRLs = nil },
	"no shard": func(_ caWorld, m *formats.Manifest, _ *blob.Staged) { m.Shards = nil },
	"a declaration without the certificate": func(w caWorld, m *formats.Manifest, _ *blob.Staged) {
		m.Shards, m.Declared = nil, w.Now()
	},
	"CT": func(_ caWorld, m *formats.Manifest, _ *blob.Staged) { m.Shards, m.CT = nil, true },
}

// The publisher stays with a CRL that is fresh for a year, and tries each lie in turn.
func TestCARefusesWhateverTheReleaseSays(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	kinds := map[string]func(caWorld){
		"index": func(w caWorld) { w.keep("index.txt", w.CA.Index()) },
		"CRL":   func(w caWorld) { w.keep("crl", w.CA.CRL(w.Now(), week)) },
		"certificates": func(w caWorld) {
			w.keep("crl", w.CA.CRL(w.Now(), week))
			w.keep("issued.pem", simpki.PEM(append(w.CA.Issued, w.CA.Self)...))
		},
	}
	for kind, record := range kinds {
		underEachRules(t, kind, func(t *testing.T, w caWorld, _ string) {
			c := w.Issue(3, 0)
			held, victim := c[0], c[1]
			held.Revoke(w.Now(), simpki.Hold)
			record(w)
			w.Publish(w.Files(simpki.PEM(w.CA.Issued...), w.CA.CRL(w.Now(), 365*day))...)
			honest := *st.Must(derive.Load(t.Context(), public.Folder(w.Data.Public()), st.Must(w.Head(t.Context()))(t).Last))(t).ByIssuer[w.CA.Issuer]
			w.Advance(time.Hour)
			held.Restore()
			victim.Revoke(w.Now(), simpki.KeyCompromise)
			w.Advance(20 * day)
			record(w) // just now, as if it were written each hour
			for name, l := range lies {
				err := w.forge(stage.Forgery{Inputs: func(in *derive.Inputs, blobs *blob.Staged) error {
					*in.ByIssuer[w.CA.Issuer] = honest
					l(w, in.ByIssuer[w.CA.Issuer], blobs)
					return nil
				}})
				t.Run(name, func(t *testing.T) {
					wantBlame(t, err, victim, "issue a CRL")
					if name != "no CRL" && name != "CT" {
						wantBlame(t, err, held, "reads revoked")
					}
				})
			}
		})
	}
}

// A list of one partition lifts a hold that a full CRL had.
func TestCAAndAHoldThatAnotherScopeLifts(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, rules := range []uint64{1, 2} {
		t.Run(fmt.Sprint("rules ", rules), func(t *testing.T) {
			t.Parallel()
			const url = "http://crl.example/1"
			w := enrol(st.NewUnder(t, rules), cosign.CA{})
			c := w.CA.Precertificate(w.Now(), 90*day, simpki.Profile{CRLURL: url}).Issue()
			c.Revoke(w.Now(), simpki.Hold)
			w.keep("index.txt", w.CA.Index())
			w.Publish(w.Files(w.CA.Self.DER, c.DER, w.CA.CRL(w.Now(), day))...)
			w.Advance(2 * day)
			c.Restore()
			w.keep("index.txt", w.CA.Index())
			lifting := w.Files(w.CA.Shard(url, w.CA.Issued, w.Now(), 30*day))
			if rules == 1 {
				wantBlame(t, w.propose(lifting...), c, "upgrade")
				w.Upgrade()
			}
			w.Publish(lifting...)
			w.Expect(w.Sync(), "good", c)

			// The hold is still in a set, and is no excuse.
			c.Revoke(w.Now(), simpki.KeyCompromise)
			w.keep("index.txt", w.CA.Index())
			w.Advance(2 * day)
			wantBlame(t, w.propose(), c, "is revoked, but does not read so")
		})
	}
}

func TestCAKnowsWhenItExpires(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := enrol(st.New(t), cosign.CA{})
	w.keep("ca.pem", simpki.PEM(w.CA.Self))
	w.keep("crl", w.CA.CRL(w.Now(), week))
	_, brief := w.minted(func(c *x509.Certificate) { c.NotAfter = w.Now().Add(time.Hour) })
	w.Publish(w.Files(simpki.NewCA("Another", nil, w.Now()).Self.DER, brief, w.CA.CRL(w.Now(), week))...)
	w.Advance(2 * time.Hour)
	wantRefusal(t, w.propose(), "as expired")
	w.Publish(w.Everything()...)
}

func TestCAMissesItsRemovedIssuer(t *testing.T) {
	t.Parallel()
	underEachRules(t, "index", func(t *testing.T, w caWorld, _ string) {
		c := w.Issue(1, 0)[0]
		c.Revoke(w.Now(), simpki.KeyCompromise)
		w.keep("index.txt", w.CA.Index())
		w.Publish(append(w.Everything(), w.Files(simpki.NewCA("Another", nil, w.Now()).Self.DER)...)...)
		w.Advance(2 * day)
		round := st.Must(w.Release(t.Context(), publisher.Request{Remove: []formats.Issuer{w.CA.Issuer}}))(t)
		wantBlame(t, round.Refusals["ca"], c, "the release lacks its issuer")
		w.SetTime(c.NotAfter.Add(time.Second))
		w.Request(publisher.Request{Force: true})
	})
}

// The publisher lacks one partition. Nothing may read good that it would revoke.
func TestCAWaitsForAMissingPartition(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := enrol(st.New(t), cosign.CA{})
	c := w.CA.Precertificate(w.Now(), 90*day, simpki.Profile{CRLURL: "http://crl.example/b"}).Issue()
	c.Revoke(w.Now(), simpki.KeyCompromise)
	w.keep("index.txt", w.CA.Index())
	w.Advance(time.Hour)
	w.Publish(w.Files(w.CA.Self.DER, c.DER, w.CA.Shard("http://crl.example/a", nil, w.Now(), week))...)
	w.Publish()
	w.Expect(w.Sync(), "gap", c)
	w.Advance(day)
	wantBlame(t, w.propose(), c, "is revoked, but does not read so")
}

func TestCANamesARecordThatMayBeTooOld(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := enrol(st.New(t), cosign.CA{})
	c := w.CA.Issue(w.Now(), day)
	c.Revoke(w.Now(), simpki.KeyCompromise)
	w.keep("old.ocsp", c.OCSP(w.Now(), day))
	w.Publish(w.Everything()...)
	w.Advance(2 * week)
	wantBlame(t, w.propose(w.Everything()...), c, "old.ocsp out of the records")
	w.keep("issued.pem", simpki.PEM(c))
	w.Publish()
}

func TestCAOwesNothingOnceItHasExpired(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := enrol(st.New(t), cosign.CA{})
	w.Configure(`coverage = "crl"`)
	w.Issue(1, 0)[0].Revoke(w.Now(), simpki.KeyCompromise)
	_, brief := w.minted(func(c *x509.Certificate) { c.NotAfter = w.Now().Add(day) })
	w.keep("ca.der", brief)
	w.keep("index.txt", w.CA.Index())
	w.Publish(w.Files(simpki.NewCA("Another", nil, w.Now()).Self.DER, brief, w.CA.CRL(w.Now(), week))...)
	w.Advance(2 * day)
	if r := w.Publish(); len(r.Issuers) != 1 {
		t.Errorf("the issuers are %v", r.Issuers)
	}
}

func TestCAHearsALoggedDelta(t *testing.T) {
	t.Parallel()
	w := enrol(st.New(t), cosign.CA{})
	c := w.Issue(1, 0)
	c[0].Revoke(w.Now(), simpki.Hold)
	base := w.CA.CRL(w.Now(), week)
	w.keep("base.crl", base)
	w.Publish(w.Files(w.CA.Self.DER, base)...)
	w.Advance(2 * day)
	const removeFromCRL = 8
	c[0].Reason = removeFromCRL
	w.Publish(w.Files(w.CA.Delta(base, c, w.Now(), week))...)
	w.Expect(w.Sync(), "good", c...)
}
