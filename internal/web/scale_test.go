package web_test

import (
	"encoding/pem"
	"fmt"
	"io"
	"math/big"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/public"
	"github.com/limelite-pki/limelite/internal/simpki"
	"github.com/limelite-pki/limelite/internal/stage"
	st "github.com/limelite-pki/limelite/internal/stagetest"
	"github.com/limelite-pki/limelite/logserver"
)

// thousandIssuers publishes 1,000 CAs, of which every tenth has no CRL.
func thousandIssuers(t testing.TB) (w *st.World, cas []*simpki.CA) {
	w = st.New(t)
	var all []byte
	for i := range 1000 {
		ca := simpki.NewCA(fmt.Sprintf("Société %03d TLS", i), nil, w.Now())
		cas, all = append(cas, ca), append(all, simpki.PEM(ca.Self)...)
		if i%10 != 0 {
			all = append(all, pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: ca.CRL(w.Now(), simpki.Day)})...)
		}
	}
	w.Publish(w.Files(all)...)
	return w, cas
}

func TestThousandIssuers(t *testing.T) {
	t.Parallel()
	w, cas := thousandIssuers(t)
	var visitors sync.WaitGroup
	for range 8 {
		visitors.Go(func() {
			get(w, 200, "/").has("100 of 1,000 issuers", "All 100 issuers", "Revoked 0 of 1,000 certificates")
		})
	}
	visitors.Wait()

	var listed []string
	names, next := regexp.MustCompile(`Société (\d+)`), regexp.MustCompile(`rel="next" href="([^"#]*)`)
	for link := []string{"", ""}; link != nil; {
		r := get(w, 200, "/issuers"+link[1])
		listed, link = append(listed, names.FindAllString(r.text, -1)...), next.FindStringSubmatch(r.html)
	}
	if len(listed) != 1000 || !slices.IsSorted(listed) || len(slices.Compact(listed)) != 1000 {
		t.Errorf("the pages list %d issuers, want each of 1,000 once and in order", len(listed))
	}
	get(w, 404, "/issuers?page=21").has("20 pages")
	get(w, 200, "/releases/1?inputs=20").has("951–1,000 of 1,000", "Société 999")
	get(w, 200, "/issuers?gaps=1&page=2").has("51–100 of 100", "Société 990 TLS gap").lacks("Société 991")
	if r := get(w, 200, "/issuers?q=tls&gaps=1"); !strings.Contains(r.html, "?gaps=1&amp;page=2&amp;q=tls") {
		t.Error("the next page loses the search")
	}

	key := cas[731].Issuer.String()
	colons := regexp.MustCompile(`..`).ReplaceAllString(strings.ToUpper(key), "$0:")
	for _, query := range []string{"731", " tls  SOCIÉTÉ 731", "socie\u0301te\u0301 731", key, key[:12], colons} {
		if found := names.FindAllString(get(w, 200, "/issuers?q="+url.QueryEscape(query)).text, -1); !slices.Equal(found, []string{"Société 731"}) {
			t.Errorf("a search for %q finds %q", query, found)
		}
	}
}

func TestManyReleases(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.Publish(w.Everything()...)
	for range 51 {
		w.Publish()
	}
	get(w, 200, "/releases").has("1–50 of 52", "Release 52 sealed", "Release 3 sealed").lacks("Release 2<")
	get(w, 200, "/releases?page=2").has("51–52 of 52", "Release 2 sealed", "Release 1 sealed").lacks("Release 3<")
	get(w, 200, "/").has("Release 29, clubcard").lacks("Release 28, clubcard")
}

func TestBound(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	const certificates, revoked = 20_000, 2000
	var index []byte
	var listed []*simpki.Certificate
	for i := range certificates - 1 { // and the CA's own
		c := &simpki.Certificate{Serial: formats.Serial(fmt.Sprint("s", 100_000+i)), NotAfter: w.Now().Add(simpki.Day)}
		if index = fmt.Appendf(index, "V\t%s\t\t%X\tunknown\t/CN=x\n", c.NotAfter.Format("060102150405Z"), string(c.Serial)); i < revoked {
			c.Revoke(w.Now(), simpki.Superseded)
			listed = append(listed, c)
		}
	}
	crl := w.CA.Shard("", listed, w.Now(), simpki.Day)
	w.Publish(w.Files(simpki.PEM(w.CA.Self), index, crl)...)
	choices := new(big.Int).Binomial(certificates, revoked)
	want := float64(choices.BitLen()) / 8
	pruned := w.Fork()
	get(w, 200, "/releases/1").has("Revoked 2,000 of 20,000 certificates", fmt.Sprintf("Information bound %.2f kB", want/1000))

	// It is never guessed.
	st.Check(t, os.Remove(blobFile(pruned, formats.RefOf(crl))))
	get(pruned, 200, "/releases/1").has("Information bound Not known", "is not on this server").lacks("Revoked")
	st.Must(w.Forge(t.Context(), stage.Forgery{Release: func(r *formats.Release, blobs *public.Staged) error {
		m := formats.Manifest{Issuer: w.CA.Issuer, CRLs: []formats.Ref{{Digest: formats.Sum(nil), Size: 33 << 20}}}
		st.Check(t, logserver.Store{Dir: w.Data.Public()}.PutBlob(m.Marshal()))
		index := formats.Inputs{Manifests: []formats.ManifestRef{{Issuer: m.Issuer, Ref: formats.RefOf(m.Marshal())}}}
		r.InputsRoot = index.Root()
		r.Inputs = blobs.Put(index.Marshal())
		return nil
	}}))(t)
	get(w, 200, "/").has("left out for release 2: its inputs are over 32 MiB", "Release 1, bound").lacks("Release 2, bound")
}

// BenchmarkPages gives the cost of each page at 1,000 issuers, once it has been
// seen, as a multiple of the cost of the same page with one issuer.
func BenchmarkPages(b *testing.B) {
	large, _ := thousandIssuers(b)
	small := st.New(b)
	small.Publish(small.Everything()...)
	for _, path := range []string{"/", "/issuers?q=731", "/releases/1"} {
		b.Run(path, func(b *testing.B) {
			took := func(w *st.World) time.Duration {
				start := time.Now()
				resp, err := http.Get(w.URL + path)
				st.Check(b, err)
				st.Must(io.Copy(io.Discard, resp.Body))(b)
				st.Check(b, resp.Body.Close())
				return time.Since(start)
			}
			first, _ := took(large), took(small)
			var many, one time.Duration
			for b.Loop() {
				many, one = many+took(large), one+took(small)
			}
			b.ReportMetric(float64(many)/float64(one), "x-one-issuer")
			b.ReportMetric(many.Seconds()*1000/float64(b.N), "ms/view")
			b.ReportMetric(first.Seconds()*1000, "ms/first-view")
		})
	}
}
