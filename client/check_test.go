package client_test

import (
	"crypto/x509"
	"path/filepath"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

func TestChains(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	root := w.CA
	sub, bad := simpki.NewCA("Sub", root, w.Now()), simpki.NewCA("Revoked Sub", root, w.Now())
	below := simpki.NewCA("Below", bad, w.Now())
	impostor := simpki.NewCA("Sub", nil, w.Now())
	good, orphan, forged := sub.Issue(w.Now(), simpki.Day), below.Issue(w.Now(), simpki.Day), impostor.Issue(w.Now(), simpki.Day)
	bad.Self.Revoke(w.Now(), simpki.KeyCompromise)
	w.Publish(append(w.Everything(), w.Files(simpki.PEM(good, orphan, below.Self), sub.CRL(w.Now(), simpki.Day), below.CRL(w.Now(), simpki.Day))...)...)
	db := w.Sync()

	for name, c := range map[string]struct {
		want  client.Status
		chain []*simpki.Certificate
	}{
		"with its issuer":                  {client.Good, []*simpki.Certificate{good, sub.Self}},
		"alone":                            {client.Good, []*simpki.Certificate{good}},
		"beside an unrelated revoked CA":   {client.Good, []*simpki.Certificate{good, bad.Self, root.Self, sub.Self}},
		"under a revoked CA":               {client.Revoked, []*simpki.Certificate{orphan, below.Self, bad.Self}},
		"under a revoked CA, out of order": {client.Revoked, []*simpki.Certificate{orphan, root.Self, bad.Self, below.Self}},
		"from a key with the same name":    {client.Unknown, []*simpki.Certificate{forged, impostor.Self}},
		"not signed by the issuer given":   {client.Unknown, []*simpki.Certificate{forged, sub.Self}},
		"beside another CA":                {client.Unknown, []*simpki.Certificate{good, root.Self}},
		"alone, and not signed":            {client.Unknown, []*simpki.Certificate{forged}},
	} {
		var chain []*x509.Certificate
		for _, c := range c.chain {
			chain = append(chain, st.Must(x509.ParseCertificate(c.DER))(t))
		}
		if a := st.Must(db.Check(w.Now(), chain...))(t); a.Status != c.want {
			t.Errorf("%s: %+v, want %s", name, a, c.want)
		}
	}
	_, err := db.CheckDER(w.Now(), good.DER[:100])
	st.WantError(t, err, "certificate 1")
}

func TestExpiry(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	gone, last := w.CA.Issue(w.Now().Add(-time.Hour), time.Hour-time.Second), w.CA.Issue(w.Now().Add(-time.Hour), time.Hour)
	w.Publish(w.Everything()...)
	db := w.Sync()
	w.Expect(db, "good", last)
	w.Advance(time.Second)
	w.Expect(db, "expired", last)
	// It had left the universe, though the clock says that it is still valid.
	w.Advance(-time.Minute)
	w.Expect(db, "expired", gone)
}

// A serial is unique only within a name, and the filter's key has no name.
func TestOneKeyUnderTwoNames(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	other, unlisted := w.CA.Renamed("Other Name", w.Now()), w.CA.Renamed("Third Name", w.Now())
	a := w.Issue(2, 0)
	b := []*simpki.Certificate{other.Issue(w.Now(), simpki.Day), other.Issue(w.Now(), simpki.Day)}
	if a[0].Serial != b[0].Serial {
		t.Fatal("the serials do not collide")
	}
	a[0].Revoke(w.Now(), simpki.KeyCompromise)
	a[1].Revoke(w.Now(), simpki.KeyCompromise)
	w.Publish(append(w.Everything(), w.Files(simpki.PEM(other.Self, b[0]), other.CRL(w.Now(), simpki.Day))...)...)
	db := w.Sync()
	w.Expect(db, "revoked", a...)
	w.Expect(db, "good", b[0])
	w.Expect(db, "not-covered", b[1])
	w.Expect(db, "unknown-issuer", unlisted.Issue(w.Now(), simpki.Day))
	w.ExpectClean()
}

func TestPriorityChannel(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	c := w.Issue(2, 0)
	c[0].Revoke(w.Now(), simpki.KeyCompromise)
	c[1].Revoke(w.Now(), simpki.Superseded)
	w.Publish(w.Everything()...)
	dir, opts := filepath.Join(w.Dir, "priority"), client.Options{Policy: w.Policy(), Source: w.URL, Channel: "priority", Now: w.Now}
	_, err := client.Update(t.Context(), dir, opts)
	st.WantError(t, err, `in the channel "priority"`)

	w.Configure(`channels = ["priority", "all"]`)
	w.Publish()
	db := st.Must(client.Update(t.Context(), dir, opts))(t)
	w.Expect(db, "revoked", c[0])
	w.Expect(db, "good", c[1])
	w.Expect(w.Sync(), "revoked", c...)
}

func TestPublisherDropsAFormat(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.Publish(w.Everything()...)
	w.Sync()
	chosen := filepath.Join(w.Dir, "chosen")
	st.Must(client.Update(t.Context(), chosen, client.Options{Policy: w.Policy(), Source: w.URL, Format: "clubcard", Now: w.Now}))(t)
	w.Configure(`formats = ["cascade"]`)
	w.Publish()
	if got := w.Sync().Info().Format; got != "cascade" {
		t.Errorf("a client that chose no format has the %s", got)
	}
	_, err := client.Update(t.Context(), chosen, client.Options{Now: w.Now})
	st.WantError(t, err, "has no clubcard")
}
