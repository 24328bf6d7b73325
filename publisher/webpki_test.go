package publisher_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A webPKI is a root program on loopback: the world's CA is its root, over one
// CA with a full CRL and one with two shards. A CT log of each protocol logs them.
type webPKI struct {
	*st.World
	full, sharded *simpki.CA
	shards        [2][]*simpki.Certificate
	web, shardWeb *st.Web
	static, older *cttest.Log
	rows          []st.Disclosure
}

// newWebPKI takes the config's top-level lines. Lines added later go in [ct].
func newWebPKI(t *testing.T, top string) *webPKI {
	w := &webPKI{World: st.New(t), web: st.NewWeb(t), shardWeb: st.NewWeb(t)}
	w.full, w.sharded = simpki.NewCA("Full CA", w.CA, w.Now()), simpki.NewCA("Sharded CA", w.CA, w.Now())
	w.static, w.older = cttest.New(t, "Static", w.Now), cttest.New(t, "Older", w.Now)
	w.rows = []st.Disclosure{
		{CA: w.CA, Full: w.web.URL + "/root.crl"}, {CA: w.full, Full: w.web.URL + "/full.crl"},
		{CA: w.sharded, Shards: []string{w.shardURL(0), w.shardURL(1)}},
	}
	w.Configure(
		fmt.Sprintf("ccadb = [%q]", w.web.Put("ccadb", st.CCADB(t, w.rows...))), top,
		"[fetch]", "retries = 0", "rate = 10000",
		"[ct]", fmt.Sprintf("log_list = %q", w.web.Put("logs", cttest.List(w.static.Describe(formats.StaticCT), w.older.Describe(formats.RFC6962)))))
	w.sign()
	return w
}

func (w *webPKI) shardURL(i int) string { return fmt.Sprintf("%s/%d.crl", w.shardWeb.URL, i) }

func (w *webPKI) shard(i int) []byte {
	return w.sharded.Shard(w.shardURL(i), w.shards[i], w.Now(), 3*day)
}

// sign has every CA put out new CRLs.
func (w *webPKI) sign() {
	w.web.Put("root.crl", w.CA.CRL(w.Now(), 3*day))
	w.web.Put("full.crl", w.full.CRL(w.Now(), 3*day))
	for i := range w.shards {
		w.shardWeb.Put(fmt.Sprint(i, ".crl"), w.shard(i))
	}
}

// issue issues a certificate of ca with an SCT from each of the logs.
func (w *webPKI) issue(ca *simpki.CA, logs ...cttest.Submitter) *simpki.Certificate {
	return cttest.Issue(ca, w.Now(), 90*day, simpki.Profile{}, logs...)
}

// inShard issues a certificate of the sharded CA, which names the given URL.
func (w *webPKI) inShard(i int, url string) *simpki.Certificate {
	c := cttest.Issue(w.sharded, w.Now(), 90*day, simpki.Profile{CRLURL: url}, w.static)
	w.shards[i] = append(w.shards[i], c)
	return c
}

// after lets time pass, has the CAs sign, and publishes.
func (w *webPKI) after(d time.Duration) (*stage.Round, *client.DB) {
	w.T.Helper()
	w.Advance(d)
	w.sign()
	return w.Publish(), w.Sync()
}

func (w *webPKI) wantDetail(db *client.DB, c *simpki.Certificate, texts ...string) {
	w.T.Helper()
	a := st.Must(db.CheckDER(w.Now(), c.DER, c.CA.Self.DER))(w.T)
	if a.Status != client.Unknown || slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(a.Detail, text) }) {
		w.T.Errorf("got %s: %s; want unknown with %q", a.Status, a.Detail, texts)
	}
}

// gaps returns a release's gaps, as "NAME: CODE" and the detail.
func gaps(r *stage.Round) (lines string) {
	for _, is := range r.Issuers {
		for _, g := range is.Gaps {
			lines += fmt.Sprintf("%s: %s: %s\n", is.Name, g.Code, g.Detail)
		}
	}
	return lines
}

func wantGap(t *testing.T, r *stage.Round, name string, code formats.GapCode, text string) {
	t.Helper()
	found := false
	for line := range strings.Lines(gaps(r)) {
		found = found || strings.HasPrefix(line, fmt.Sprintf("%s: %s: ", name, code)) && strings.Contains(line, text)
		if !strings.HasPrefix(line, name) {
			t.Errorf("another issuer has a gap: %s", line)
		}
	}
	if !found {
		t.Errorf("no gap %s of %s with %q in:\n%s", code, name, text, gaps(r))
	}
}
