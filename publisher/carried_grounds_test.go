package publisher_test

import (
	"testing"
	"time"

	"github.com/limelite-pki/limelite/internal/demo/simpki"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A stolen responder key must not undo a revocation by repeating it.
func TestRevocationOutlastsADelegateThatRepeatedIt(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	c, responder := w.Issue(1, 0)[0], w.CA.Responder(w.Now())
	c.Revoke(w.Now(), simpki.KeyCompromise)
	w.Publish(w.Files(w.CA.Self.DER, w.CA.CRL(w.Now(), simpki.Day))...)
	w.Advance(time.Hour)
	w.Publish(w.Files(w.CA.Shard("", nil, w.Now(), simpki.Day), responder.Respond(c, w.Now(), simpki.Day))...)
	w.Advance(time.Hour)
	responder.Self.Revoke(w.Now(), simpki.KeyCompromise)
	w.Publish(w.Files(w.CA.Shard("", []*simpki.Certificate{responder.Self}, w.Now(), simpki.Day))...)
	w.Expect(w.Sync(), "revoked", c)
	w.ExpectClean()
}

func TestExpiryUnderAnotherNameEndsNoRevocation(t *testing.T) {
	t.Parallel()
	for _, reason := range []int{simpki.KeyCompromise, simpki.Hold} {
		w := st.New(t)
		other := w.CA.Renamed("Other", w.Now())
		brief, c := other.Issue(w.Now(), simpki.Day), w.Issue(1, 0)[0]
		if brief.Serial != c.Serial {
			t.Fatal("the serials must collide")
		}
		w.Publish(w.Files(simpki.PEM(w.CA.Self, other.Self, brief), w.CA.CRL(w.Now(), 7*simpki.Day))...)
		w.Advance(time.Hour)
		c.Revoke(w.Now(), reason)
		w.Publish(w.Files(c.OCSP(w.Now(), time.Hour))...)
		w.Advance(2 * simpki.Day)
		w.Publish()
		w.Publish(w.Files(c.DER)...)
		w.Expect(w.Sync(), "revoked", c)
	}
}

func TestLiftedHoldClearsACAWhoseParentHasALifetime(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.Configure("[[issuer]]", "certificate = '"+w.Files(w.CA.Self.DER)[0]+"'", `lifetime = "2160h"`)
	sub := simpki.NewCA("Sub", w.CA, w.Now())
	c := sub.Issue(w.Now(), 30*simpki.Day)
	sub.Self.Revoke(w.Now(), simpki.Hold)
	w.Publish(w.Files(sub.Self.DER, sub.CRL(w.Now(), simpki.Day), w.CA.CRL(w.Now(), simpki.Day))...)
	w.Expect(w.Sync(), "revoked", c)
	w.Advance(time.Hour)
	sub.Self.Restore()
	w.Publish(w.Files(w.CA.CRL(w.Now(), simpki.Day))...)
	w.Expect(w.Sync(), "good", c)
}

func TestUpgradeCoversByCRLAKeyWhoseNamesShareASerial(t *testing.T) {
	t.Parallel()
	w := st.NewUnder(t, 1)
	other := w.CA.Renamed("Other", w.Now())
	w.Publish(w.Files(simpki.PEM(w.CA.Self, other.Self), w.CA.CRL(w.Now(), simpki.Day))...)
	w.Upgrade()
	w.Publish()
	w.Expect(w.Sync(), "good", w.Issue(1, 0)...)
}
