package auditor_test

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"reflect"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/crypto/ocsp"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/publish/policyfile"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

const historyWeek = 7 * simpki.Day

// A history is an honest publisher, and an auditor that looks after each step.
// It starts with one release, in which c[0] is revoked.
type history struct {
	*st.World
	c        []*simpki.Certificate
	follower *auditor.Auditor
	policy   *formats.Policy
}

func newHistory(t *testing.T, rules uint64) *history {
	h := &history{World: st.NewUnder(t, rules), policy: new(formats.Policy)}
	h.c = h.Issue(8, 0)
	h.c[0].Revoke(h.Now(), simpki.KeyCompromise)
	h.follower = st.Must(auditor.Open(auditor.Options{Policy: h.policy, Sources: []string{h.Data.Public()}, Now: h.Now}))(t)
	t.Cleanup(h.follower.Close)
	h.sealed(simpki.PEM(h.CA.Issued...), h.crl())
	return h
}

func (h *history) crl() []byte { return h.CA.CRL(h.Now(), historyWeek) }

// look runs a pass, and lets an hour go by.
func (h *history) look() *auditor.Report {
	h.T.Helper()
	*h.policy = *st.Must(formats.ParsePolicy(h.Policy()))(h.T)
	r := st.Must(h.follower.Pass(h.T.Context()))(h.T)
	if len(r.Findings) > 0 {
		h.T.Fatalf("an honest publisher is accused: %v", r.Findings)
	}
	h.Advance(time.Hour)
	return r
}

// propose logs a release, and leaves it open.
func (h *history) propose(req publisher.Request) {
	h.T.Helper()
	p := st.Must(h.Publisher(h.T.Context()))(h.T)
	st.Must(p.Propose(h.T.Context(), req))(h.T)
	st.Check(h.T, p.Close())
	h.look()
}

// request makes a release, which the auditor sees both open and sealed.
func (h *history) request(req publisher.Request) {
	h.T.Helper()
	h.propose(req)
	if r := st.Must(h.Finish(h.T.Context()))(h.T); r.Sealed == nil {
		h.T.Fatalf("not sealed: %v", r.Refusals)
	}
	h.look()
}

func (h *history) sealed(files ...[]byte) {
	h.T.Helper()
	h.request(publisher.Request{Paths: h.Files(files...)})
}

// unsealed makes a release that misses its quorum, for want of a cosigner who
// then leaves the roster.
func (h *history) unsealed(req publisher.Request) {
	h.T.Helper()
	if len(h.Cosigners) == 0 {
		h.OwnCA().Down.Store(true)
	} else {
		st.Must(policyfile.Enrol(h.T.Context(), h.Data, h.Cosigners[0].Card, 0))(h.T)
	}
	h.propose(req)
	h.dismiss("ca")
}

func (h *history) dismiss(name string) {
	h.T.Helper()
	st.Check(h.T, policyfile.Dismiss(h.T.Context(), h.Data, name, 0))
}

func (h *history) of(files ...[]byte) publisher.Request {
	return publisher.Request{Paths: h.Files(files...)}
}

// roots makes ca the publisher's only root.
func (h *history) roots(ca *simpki.CA) (restore func()) {
	path := h.Data.ConfigPath()
	config := st.Must(os.ReadFile(path))(h.T)
	st.Check(h.T, os.WriteFile(path, fmt.Appendf(nil, "roots = [%q]\n%s", h.Files(ca.Self.DER)[0], config), 0o644))
	return func() { st.Check(h.T, os.WriteFile(path, config, 0o644)) }
}

func (h *history) key() (crypto.Signer, *x509.Certificate) {
	block, _ := pem.Decode(h.CA.KeyPEM())
	return st.Must(x509.ParsePKCS8PrivateKey(block.Bytes))(h.T).(crypto.Signer), st.Must(x509.ParseCertificate(h.CA.Self.DER))(h.T)
}

// numbered returns the CA's CRL under a number of the caller's choice.
func (h *history) numbered(number int64, at time.Time, life time.Duration) []byte {
	list := st.Must(x509.ParseRevocationList(h.CA.CRL(at, life)))(h.T)
	list.Number = big.NewInt(number)
	key, self := h.key()
	return st.Must(x509.CreateRevocationList(rand.Reader, list, self, key))(h.T)
}

// delegated certifies a responder, and returns its response about c, which is revoked.
func (h *history) delegated(c *simpki.Certificate) (*simpki.Certificate, []byte) {
	key, self := h.key()
	own := st.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(h.T)
	template := &x509.Certificate{SerialNumber: big.NewInt(7), NotBefore: self.NotBefore, NotAfter: self.NotAfter, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageOCSPSigning}}
	template.Subject.CommonName = "Responder"
	responder := st.Must(x509.ParseCertificate(st.Must(x509.CreateCertificate(rand.Reader, template, self, own.Public(), key))(h.T)))(h.T)
	der := st.Must(ocsp.CreateResponse(self, responder, ocsp.Response{
		Status: ocsp.Revoked, SerialNumber: new(big.Int).SetBytes([]byte(c.Serial)), RevokedAt: c.RevokedAt, RevocationReason: c.Reason,
		ThisUpdate: h.Now(), NextUpdate: h.Now().Add(historyWeek), Certificate: responder,
	}, own))(h.T)

	// The library takes producedAt from the real clock, so date and sign it again.
	made := st.Must(ocsp.ParseResponse(der, nil))(h.T)
	const layout = "20060102150405Z"
	tbs := bytes.Replace(made.TBSResponseData, []byte(made.ProducedAt.Format(layout)), []byte(h.Now().Format(layout)), 1)
	sum := sha256.Sum256(tbs)
	var signature []byte
	for len(signature) != len(made.Signature) {
		signature = st.Must(ecdsa.SignASN1(rand.Reader, own, sum[:]))(h.T)
	}
	der = bytes.Replace(bytes.Replace(der, made.TBSResponseData, tbs, 1), made.Signature, signature, 1)
	return &simpki.Certificate{Serial: "\x07", NotAfter: self.NotAfter}, der
}

// remarks are the codes of an audit that finds nothing.
type remarks struct{ doubts, notes string }

// end compares the follower with a fresh audit, and both with the codes given.
func (h *history) end(want remarks) {
	h.T.Helper()
	fresh := st.Must(h.Audit(h.T.Context(), h.Policy(), h.Data.Public()))(h.T)
	limited := st.Must(auditor.Audit(h.T.Context(), auditor.Options{
		Policy: st.Must(formats.ParsePolicy(h.Policy()))(h.T), Sources: []string{h.Data.Public()}, Issuers: []formats.Issuer{h.CA.Issuer}, Now: h.Now,
	}))(h.T)
	if len(fresh.Findings)+len(limited.Findings) > 0 || st.Codes(fresh.Inconclusive) != want.doubts || st.Codes(fresh.Notes) != want.notes || fresh.Rebuilt == 0 {
		h.T.Errorf("want the doubts %q and the notes %q, got %+v, and for one issuer %v", want.doubts, want.notes, fresh, limited.Findings)
	}
	followed := h.look()
	if followed.Downloaded = fresh.Downloaded; !reflect.DeepEqual(followed, fresh) {
		h.T.Errorf("step by step: %+v\nat the end: %+v", followed, fresh)
	}
}

func TestHonestHistories(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, story := range []struct {
		name    string
		play    func(*history)
		want    remarks
		classic *remarks // if it is played under rules 1 too
	}{
		{name: "cosigner outages and roster changes", play: func(h *history) {
			witness, ca := h.Witness("w.example", 0), h.OwnCA()
			h.request(publisher.Request{Paths: h.Everything()})
			for _, down := range h.Cosigners {
				down.Down.Store(true)
				h.c[1].Revoke(h.Now(), simpki.Superseded)
				if st.Must(h.Release(h.T.Context(), publisher.Request{Paths: h.Everything()}))(h.T).Sealed != nil {
					h.T.Fatal("sealed without its quorum")
				}
				h.look()
				down.Down.Store(false)
			}
			h.sealed()
			h.dismiss(ca.Name)
			h.dismiss(witness.Name)
			h.Cosigners = nil
			h.sealed()
		}},
		{name: "a CA's outage, and late CRLs", play: func(h *history) {
			early := h.crl()
			h.Advance(8 * simpki.Day)
			h.sealed()
			h.sealed(early)
			h.c[1].Revoke(h.Now().Add(-5*simpki.Day), simpki.KeyCompromise)
			late := h.CA.CRL(h.Now().Add(-simpki.Day), historyWeek)
			h.sealed(h.crl())
			h.sealed(late, early)
		}},
		{name: "a serial vanishes", want: remarks{notes: "ca-vanished-serial"}, classic: &remarks{notes: "ca-vanished-serial"}, play: func(h *history) {
			h.sealed(h.CA.Shard("", h.c[1:], h.Now(), historyWeek))
			h.Advance(20 * simpki.Day)
			h.sealed(h.CA.Shard("", h.c[1:], h.Now(), historyWeek))
		}},
		{name: "a revocation becomes a hold, and is lifted", want: remarks{notes: "ca-vanished-serial"}, classic: &remarks{notes: "ca-vanished-serial"}, play: func(h *history) {
			h.c[0].Revoke(h.Now(), simpki.Hold)
			h.unsealed(h.of(h.crl()))
			h.c[0].Restore()
			h.sealed(h.crl())
		}},
		{name: "OCSP takes back a revocation", want: remarks{notes: "ca-disagreement"}, play: func(h *history) {
			h.c[0].Restore()
			h.sealed(h.c[0].OCSP(h.Now(), historyWeek))
		}},
		{name: "the CRL lacks what OCSP revoked", want: remarks{notes: "ca-disagreement"}, play: func(h *history) {
			h.c[1].Revoke(h.Now(), simpki.KeyCompromise)
			h.sealed(h.c[1].OCSP(h.Now(), historyWeek))
			h.c[1].Restore()
			h.sealed(h.crl())
		}},
		{name: "what OCSP revoked expires, and leaves the CRL", play: func(h *history) {
			brief := h.CA.Issue(h.Now(), simpki.Day)
			brief.Revoke(h.Now(), simpki.KeyCompromise)
			h.sealed(brief.DER, brief.OCSP(h.Now(), historyWeek))
			h.Advance(2 * simpki.Day)
			h.sealed(h.crl())
		}},
		{name: "the CRL number goes back", play: func(h *history) {
			h.sealed(h.numbered(1, h.Now(), simpki.Day))
			h.Advance(2 * historyWeek)
			h.sealed(h.numbered(2, h.Now(), simpki.Day))
		}},
		{name: "the CRL number goes back after a CRL that no sealed release has", play: func(h *history) {
			h.unsealed(h.of(h.numbered(1000, h.Now(), time.Minute)))
			h.sealed(h.numbered(1, h.Now().Add(-time.Minute), time.Second))
			h.sealed(h.numbered(2000, h.Now(), historyWeek))
			h.sealed(h.numbered(2001, h.Now().Add(-time.Hour), time.Minute), h.numbered(2, h.Now().Add(-time.Minute), time.Second))
		}},
		{name: "holds", play: func(h *history) {
			h.c[1].Revoke(h.Now(), simpki.Hold)
			h.c[2].Revoke(h.Now(), simpki.Hold)
			h.sealed(h.crl(), h.c[2].OCSP(h.Now(), simpki.Day))
			h.c[1].Restore()
			h.c[2].Revoke(h.Now(), simpki.Superseded)
			h.sealed(h.crl())
			h.c[1].Revoke(h.Now(), simpki.Hold)
			h.sealed(h.crl())
		}},
		{name: "certificates expire", classic: &remarks{}, play: func(h *history) {
			unseen := h.Issue(1, 0)[0]
			unseen.Revoke(h.Now(), simpki.Superseded)
			h.sealed(h.crl())
			h.SetTime(h.c[0].NotAfter)
			h.request(publisher.Request{Paths: h.Files(h.crl()), Force: true})
			h.sealed(h.crl(), h.Issue(1, 0)[0].DER)
			h.Advance(29 * simpki.Day)
			h.sealed(h.crl())
		}},
		{name: "a CA expires before its certificate", play: func(h *history) {
			old := simpki.NewCA("Old CA", nil, h.Now().Add(-(9*365-1)*simpki.Day))
			last := old.Issue(h.Now(), 3*simpki.Day)
			last.Revoke(h.Now(), simpki.KeyCompromise)
			h.sealed(old.Self.DER, last.DER, old.CRL(h.Now(), historyWeek))
			for range 2 {
				h.Advance(2 * simpki.Day)
				h.sealed()
			}
		}},
		{name: "a CA expires in an unsealed release, and is renewed", play: func(h *history) {
			old := simpki.NewCA("Old CA", nil, h.Now().Add(-(9*365-1)*simpki.Day))
			h.sealed(old.Self.DER, old.CRL(h.Now(), historyWeek))
			h.Advance(2 * simpki.Day)
			h.unsealed(h.of())
			h.sealed(old.Renamed(old.Name, h.Now()).Self.DER)
		}},
		{name: "an issuer is removed, and returns whole", want: remarks{notes: "removed"}, play: func(h *history) {
			h.request(publisher.Request{Remove: []formats.Issuer{h.CA.Issuer}})
			h.sealed(simpki.PEM(h.CA.Issued...), h.crl())
		}},
		{name: "an issuer returns without its CRL", want: remarks{notes: "removed"}, classic: &remarks{doubts: "lost-history", notes: "removed"}, play: func(h *history) {
			h.request(publisher.Request{Remove: []formats.Issuer{h.CA.Issuer}})
			h.sealed(h.CA.Self.DER)
		}},
		{name: "an issuer returns with an older CRL", want: remarks{doubts: "lost-history", notes: "removed"}, play: func(h *history) {
			older := h.crl()
			h.Advance(time.Hour)
			h.c[1].Revoke(h.Now(), simpki.Hold)
			h.sealed(h.crl())
			h.request(publisher.Request{Remove: []formats.Issuer{h.CA.Issuer}})
			h.sealed(simpki.PEM(h.CA.Issued...), older)
		}},
		{name: "an issuer returns, and then its older CRL", want: remarks{doubts: "lost-history", notes: "removed"}, play: func(h *history) {
			older := h.crl()
			h.Advance(time.Hour)
			h.sealed(h.crl())
			h.request(publisher.Request{Remove: []formats.Issuer{h.CA.Issuer}})
			h.sealed(simpki.PEM(h.CA.Issued...))
			h.sealed(older)
		}},
		{name: "a CA is dropped as expired, and renewed without its revocations", want: remarks{doubts: "lost-history"}, play: func(h *history) {
			old := simpki.NewCA("Old CA", nil, h.Now().Add(-(9*365-1)*simpki.Day))
			old.Issue(h.Now(), historyWeek).Revoke(h.Now(), simpki.KeyCompromise)
			h.sealed(old.Self.DER, old.CRL(h.Now(), historyWeek))
			h.Advance(2 * simpki.Day)
			h.sealed()
			renewed := old.Renamed(old.Name, h.Now())
			h.sealed(renewed.Self.DER, renewed.CRL(h.Now(), historyWeek))
		}},
		{name: "an unsealed release removes an issuer", want: remarks{notes: "removed"}, classic: &remarks{doubts: "lost-history", notes: "removed"}, play: func(h *history) {
			h.unsealed(publisher.Request{Remove: []formats.Issuer{h.CA.Issuer}})
			h.sealed()
			h.sealed(h.CA.Self.DER)
		}},
		{name: "a CA changes its key, and its name", play: func(h *history) {
			next := simpki.NewCA(h.CA.Name, nil, h.Now())
			h.sealed(next.Self.DER, h.CA.CrossCertify(next).DER, next.CrossCertify(h.CA).DER, next.Issue(h.Now(), historyWeek).DER, next.CRL(h.Now(), historyWeek))
			h.Advance(8 * simpki.Day)
			renamed := h.CA.Renamed("New Name", h.Now())
			h.sealed(next.Shard("", h.c, h.Now(), historyWeek), renamed.Self.DER, renamed.CRL(h.Now(), historyWeek))
			h.sealed(h.crl())
		}},
		{name: "a name loses its root in an unsealed release", want: remarks{doubts: "lost-history", notes: "ca-vanished-serial"}, classic: &remarks{doubts: "lost-history"}, play: func(h *history) {
			renamed := h.CA.Renamed("New Name", h.Now())
			root := simpki.NewCA("Root", nil, h.Now())
			h.sealed(root.Self.DER, root.CrossCertify(renamed).DER)
			restore := h.roots(root)
			h.unsealed(h.of())
			restore()
			h.sealed(h.CA.Self.DER)
		}},
		{name: "a CA loses its renewal in an unsealed release, and expires", play: func(h *history) {
			old := simpki.NewCA("Old CA", h.CA, h.Now().Add(-(9*365-1)*simpki.Day))
			root := simpki.NewCA("Root", nil, h.Now())
			h.sealed(old.Self.DER, root.CrossCertify(old.Renamed(old.Name, h.Now())).DER)
			h.roots(h.CA)
			h.unsealed(h.of())
			h.Advance(2 * simpki.Day)
			h.sealed()
		}},
		{name: "a CRL signer is revoked", want: remarks{notes: "ca-vanished-serial"}, classic: &remarks{doubts: "lost-history"}, play: func(h *history) {
			signer := h.CA.CRLSigner(h.CA, h.Now(), h.c...)
			h.unsealed(h.of(signer.Self.DER, signer.CRL(h.Now(), historyWeek)))
			signer.Self.Revoke(h.Now(), simpki.KeyCompromise)
			h.sealed(h.CA.Shard("", []*simpki.Certificate{signer.Self}, h.Now(), historyWeek))
		}},
		{name: "an OCSP responder is revoked", classic: &remarks{doubts: "lost-history"}, play: func(h *history) {
			h.c[1].Revoke(h.Now(), simpki.KeyCompromise)
			h.sealed(h.c[1].OCSP(h.Now(), time.Hour))
			responder, response := h.delegated(h.c[1])
			h.unsealed(h.of(response))
			responder.Revoke(h.Now(), simpki.KeyCompromise)
			h.sealed(h.CA.Shard("", []*simpki.Certificate{h.c[0], responder}, h.Now(), historyWeek))
		}},
		{name: "the shards of a CRL change", play: func(h *history) {
			shard := func(name string, c []*simpki.Certificate) []byte {
				return h.CA.Shard("http://crl.example/"+name, c, h.Now(), simpki.Day)
			}
			h.c[5].Revoke(h.Now(), simpki.Superseded)
			h.sealed(shard("a", h.c[:4]), shard("b", h.c[4:]))
			h.sealed(shard("a", h.c[:4]), shard("b", h.c[4:5]), shard("c", h.c[5:]))
			h.Advance(2 * historyWeek)
			h.unsealed(h.of(shard("d", h.c)))
			h.sealed(h.crl())
		}},
		{name: "an unsealed release from a wrong clock", play: func(h *history) {
			h.unsealed(publisher.Request{At: h.Now().Add(200 * simpki.Day), Force: true})
			h.sealed(h.crl())
		}},
		{name: "a release is caught half-way", play: func(h *history) {
			crl := h.crl()
			st.Check(h.T, h.Append(h.T.Context(), formats.KindCRL, crl))
			h.look()
			h.propose(h.of(crl))
			st.Check(h.T, h.Append(h.T.Context(), formats.KindCRL, h.crl()))
			h.sealed(h.crl())
			h.propose(h.of(h.crl()))
		}},
	} {
		for rules, want := range map[uint64]*remarks{1: story.classic, 2: &story.want} {
			if want == nil {
				continue
			}
			t.Run(fmt.Sprintf("%s/rules %d", story.name, rules), func(t *testing.T) {
				t.Parallel()
				h := newHistory(t, rules)
				story.play(h)
				h.end(*want)
			})
		}
	}
}

// An open release that is dated just ahead of the clock is passed over. It must
// not be sealed when the clock overtakes it during the next.
func TestClockPassesAnOpenRelease(t *testing.T) {
	t.Parallel()
	h := newHistory(t, 2)
	start := h.Now()
	h.propose(publisher.Request{Paths: h.Files(h.Issue(1, 0)[0].DER), At: start.Add(time.Minute)})
	var read atomic.Bool
	p := st.Must(publisher.Open(t.Context(), string(h.Data), publisher.Options{Signer: h.Signer, Now: func() time.Time {
		if read.Swap(true) {
			return start.Add(2 * time.Minute)
		}
		return start
	}}))(t)
	st.Must(p.Propose(t.Context(), publisher.Request{}))(t)
	st.Check(t, p.Close())
	h.look()
}

// Under rules 1 only the release that last had an issuer shows what it returns without.
func TestIssuerReturnsAfterPruning(t *testing.T) {
	t.Parallel()
	w := st.NewUnder(t, 1)
	w.Issue(1, 0)[0].Revoke(w.Now(), simpki.KeyCompromise)
	crl := w.CA.CRL(w.Now(), historyWeek)
	w.Publish(w.Files(simpki.PEM(w.CA.Issued...), crl)...)
	w.Request(publisher.Request{Remove: []formats.Issuer{w.CA.Issuer}})
	policy := st.Must(formats.ParsePolicy(w.Policy("min-retention 10d")))(t)
	follower := st.Must(auditor.Open(auditor.Options{Policy: policy, Sources: []string{w.Data.Public()}, Now: w.Now}))(t)
	defer follower.Close()
	st.Must(follower.Pass(t.Context()))(t)

	w.Advance(20 * simpki.Day)
	w.Publish(w.Files(w.CA.Self.DER)...)
	st.Check(t, os.Remove(filepath.Join(w.Data.Public(), public.BlobPath(formats.Sum(crl)))))
	r := st.Must(follower.Pass(t.Context()))(t)
	if len(r.Findings)+len(r.Inconclusive) > 0 || st.Codes(r.Notes) != "pruned removed" {
		t.Errorf("%+v", r)
	}
}
