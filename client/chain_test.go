package client_test

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// A hierarchy is a root, a CA below it, an issuing CA below that, and a leaf.
type hierarchy struct {
	*st.World
	root, middle, issuing *simpki.CA
	leaf                  *simpki.Certificate
	databases             int
}

func newHierarchy(t *testing.T, rules uint64) *hierarchy {
	h := &hierarchy{World: st.NewUnder(t, rules)}
	h.root = h.CA
	h.middle = simpki.NewCA("Middle", h.root, h.Now())
	h.issuing = simpki.NewCA("Issuing", h.middle, h.Now())
	h.leaf = h.issuing.Issue(h.Now(), 90*simpki.Day)
	return h
}

// publish releases all that the three CAs, and any others, have issued and revoked.
func (h *hierarchy) publish(others ...*simpki.CA) {
	h.T.Helper()
	h.Advance(time.Minute)
	var contents [][]byte
	for _, ca := range append(others, h.root, h.middle, h.issuing) {
		contents = append(contents, simpki.PEM(ca.Issued...), ca.CRL(h.Now(), 7*simpki.Day))
	}
	h.Publish(h.Files(contents...)...)
}

func (h *hierarchy) whole() []*simpki.Certificate {
	return []*simpki.Certificate{h.leaf, h.issuing.Self, h.middle.Self, h.root.Self}
}

func anchor(ca *simpki.CA) string { return "anchor " + ca.Issuer.String() }

// expect checks a chain under the publisher's policy with more lines. want is the
// status or the reason, then "firm" if it is, and then a part of Unchecked.
func (h *hierarchy) expect(want string, chain []*simpki.Certificate, lines ...string) {
	h.T.Helper()
	h.databases++
	db := st.Must(h.Update(h.T.Context(), fmt.Sprint("db", h.databases), h.Policy(lines...)))(h.T)
	var der [][]byte
	for _, c := range chain {
		der = append(der, c.DER)
	}
	a := st.Must(db.CheckDER(h.Now(), der...))(h.T)
	got := string(a.Status)
	if a.Status == client.Unknown {
		got = string(a.Reason)
	}
	if a.Firm {
		got += " firm"
	}
	want, unchecked, _ := strings.Cut(want, ": ")
	if got != want || !strings.Contains(a.Unchecked, unchecked) || unchecked == "" && a.Unchecked != "" {
		h.T.Errorf("a chain of %d under %q reads %s (%s; %q), want %s, %q", len(chain), lines, got, a.Detail, a.Unchecked, want, unchecked)
	}
}

// inTLS returns the outcome of a verified chain.
func (h *hierarchy) inTLS(chain []*simpki.Certificate, policy []byte, allowed ...client.Reason) string {
	h.T.Helper()
	opts := client.CheckerOptions{Options: client.Options{Policy: policy, Source: h.URL, Now: h.Now}, AllowUnknown: allowed, Logger: slog.New(slog.DiscardHandler)}
	checker := st.Must(client.NewChecker(h.T.Context(), filepath.Join(h.Dir, "tls"), opts))(h.T)
	defer checker.Close()
	var parsed []*x509.Certificate
	for _, c := range chain {
		parsed = append(parsed, st.Must(x509.ParseCertificate(c.DER))(h.T))
	}
	return outcome(checker.VerifyConnection(tls.ConnectionState{PeerCertificates: parsed, VerifiedChains: [][]*x509.Certificate{parsed}}))
}

var allButStale = []client.Reason{
	client.ReasonUnknownIssuer, client.ReasonExpired, client.ReasonNotCovered, client.ReasonMissingAnchor, client.ReasonNotSignedByCA,
	client.ReasonGap, client.ReasonDisputed, client.ReasonCAInDoubt, client.ReasonNoChain,
}

func underEachRules(t *testing.T, test func(*hierarchy, uint64)) {
	t.Parallel()
	for _, rules := range []uint64{1, 2} {
		t.Run(fmt.Sprint("rules ", rules), func(t *testing.T) {
			t.Parallel()
			test(newHierarchy(t, rules), rules)
		})
	}
}

func TestCARevokedByARootThatDoesNotCosign(t *testing.T) {
	pace.Long(t)
	underEachRules(t, func(h *hierarchy, _ uint64) {
		records := h.Files(h.issuing.Index())
		st.Must(h.AddCA(h.T.Context(), "issuing", cosign.CA{Issuers: []formats.Issuer{h.issuing.Issuer}, Paths: records, ListIssuer: h.issuing.Issuer}, 0))(h.T)
		h.publish()
		h.expect("good: the CA Issuing could not be checked (not-signed-by-ca); the CA Middle", h.whole(), "require own-ca")

		h.middle.Self.Revoke(h.Now(), simpki.KeyCompromise)
		h.publish()
		h.expect("revoked", h.whole())
		h.expect("ca-in-doubt firm", h.whole(), "require own-ca")
		h.expect("not-signed-by-ca firm", h.whole()[2:], "require own-ca")
		if got := h.inTLS(h.whole(), h.Policy("require own-ca"), allButStale...); got != "ca-in-doubt" {
			h.T.Errorf("in TLS: %s", got)
		}
	})
}

func TestARevocationOutlastsItsRoot(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, reason := range []int{simpki.KeyCompromise, simpki.Hold} {
		h := newHierarchy(t, 2)
		h.middle.Self.Revoke(h.Now(), reason)
		h.publish()
		h.Request(publisher.Request{Remove: []formats.Issuer{h.root.Issuer}})
		h.Publish()
		h.expect("revoked", h.whole())
		h.expect("revoked", h.whole()[:3])
		h.expect("revoked", h.whole()[2:3])
		h.expect("revoked", h.whole()[:1], anchor(h.root))
		h.expect("ca-in-doubt firm: Issuing up was not checked", h.whole()[:1])

		// Its root comes back, and no longer lists it.
		h.middle.Self.Restore()
		h.publish()
		h.expect(map[int]string{simpki.KeyCompromise: "revoked", simpki.Hold: "good"}[reason], h.whole()[:1], anchor(h.root))
		h.ExpectClean()
	}
}

func TestRemovingARootUnderRules1(t *testing.T) {
	t.Parallel()
	h := newHierarchy(t, 1)
	h.publish()
	r := h.Request(publisher.Request{Remove: []formats.Issuer{h.root.Issuer}})
	if !strings.Contains(strings.Join(r.Warnings, "\n"), "Middle is no longer checked") {
		t.Errorf("the warnings are %q", r.Warnings)
	}
	h.expect("good: the CA Middle could not be checked (unknown-issuer)", h.whole())
}

// Coverage by CT takes an issuer's revocations off the list, and no CA has an SCT.
func TestRootRelabelledAsCT(t *testing.T) {
	pace.Long(t)
	underEachRules(t, func(h *hierarchy, rules uint64) {
		h.Configure(`coverage = "list"`)
		h.middle.Self.Revoke(h.Now(), simpki.KeyCompromise)
		h.publish()
		st.Must(h.Forge(h.T.Context(), stage.Forgery{Inputs: func(in *derive.Inputs, _ *blob.Staged) error {
			m := in.ByIssuer[h.root.Issuer]
			m.CT = true
			for i := range m.Shards {
				m.Shards[i].Dating = formats.DatedByCT
			}
			return nil
		}}))(h.T)
		h.expect(map[uint64]string{1: "ca-in-doubt firm", 2: "revoked"}[rules], h.whole())
		if got := h.inTLS(h.whole(), h.Policy(), allButStale...); got == "accepted" {
			h.T.Error("TLS accepts it")
		}
	})
}

func TestTheReleaseCompletesAChain(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	h := newHierarchy(t, 2)
	alone, stranger := h.whole()[:1], simpki.NewCA("Stranger", nil, h.Now())
	cross := stranger.CrossCertify(h.middle)
	h.publish(stranger)
	h.expect("good: Issuing up was not checked", alone)
	h.expect("good: Middle up was not checked", h.whole()[:2])
	h.expect("good", h.whole()[:3])
	h.expect("good", alone, anchor(h.root), "require chain")
	h.expect("good", alone, anchor(h.issuing), "require chain")
	h.expect("no-chain firm", h.whole(), "require chain")
	h.expect("no-chain firm: was not checked", alone, anchor(simpki.NewCA("Other", nil, h.Now())), "require chain")
	if got := h.inTLS(h.whole(), h.Policy("require chain")); got != "accepted" {
		t.Errorf("in TLS, whose own roots are anchors: %s", got)
	}

	// Any CA can cross-sign another, and revoke that.
	cross.Revoke(h.Now(), simpki.KeyCompromise)
	h.publish(stranger)
	h.expect("good", h.whole())
	h.expect("good", alone, anchor(h.root))
	h.expect("good", alone, anchor(h.root), anchor(stranger), "require chain")
	h.expect("revoked", alone, anchor(stranger))
	h.expect("ca-in-doubt firm: was not checked", alone)

	h.middle.Self.Revoke(h.Now(), simpki.Superseded)
	h.publish(stranger)
	h.expect("revoked", alone, anchor(h.root), anchor(stranger))
	h.expect("revoked", h.whole()[:2], anchor(h.root))
	h.expect("good", alone, anchor(h.middle))
	// Whoever has the revoked key can call it a root.
	selfMade := []*simpki.Certificate{h.leaf, h.issuing.Self, h.middle.Renamed("Middle", h.Now()).Self}
	h.expect("revoked", selfMade, anchor(h.root))
	h.ExpectClean()
}

func TestACAInAGapIsNamed(t *testing.T) {
	pace.Long(t)
	underEachRules(t, func(h *hierarchy, rules uint64) {
		h.Publish(h.Files(simpki.PEM(h.whole()...), h.issuing.CRL(h.Now(), simpki.Day), h.middle.CRL(h.Now(), simpki.Day))...)
		const note = "the CA Middle could not be checked (gap)"
		h.expect("good: "+note, h.whole())
		h.expect("no-chain firm: "+note, h.whole(), anchor(h.root), "require chain")
		h.expect(map[uint64]string{1: "good: Issuing up was not checked", 2: "good: " + note}[rules], h.whole()[:1], anchor(h.root))
		if got := h.inTLS(h.whole(), h.Policy("require chain"), allButStale...); got != "no-chain" {
			h.T.Errorf("in TLS: %s", got)
		}
	})
}

func TestARootOnItsOwnCRL(t *testing.T) {
	pace.Long(t)
	underEachRules(t, func(h *hierarchy, _ uint64) {
		h.root.Self.Revoke(h.Now(), simpki.KeyCompromise)
		h.publish()
		h.expect("good", h.whole())
		h.expect("disputed", h.whole()[3:])
	})
}

func TestStaleWhateverElseIsAllowed(t *testing.T) {
	pace.Long(t)
	underEachRules(t, func(h *hierarchy, _ uint64) {
		h.publish()
		h.leaf = h.issuing.Issue(h.Now(), 90*simpki.Day)
		if got := h.inTLS(h.whole(), h.Policy(), allButStale...); got != "accepted" {
			h.T.Errorf("while the database is fresh: %s", got)
		}
		h.Advance(61 * simpki.Day)
		if got := h.inTLS(h.whole(), h.Policy(), allButStale...); got != "stale" {
			h.T.Errorf("once it is stale: %s", got)
		}
		if got := h.inTLS(h.whole(), h.Policy(), client.ReasonNotCovered, client.ReasonStale); got != "accepted" {
			h.T.Errorf("where that is allowed too: %s", got)
		}
	})
}
