package web_test

import (
	"encoding/pem"
	"fmt"
	"io"
	"math"
	"math/big"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/server/web"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// thousandIssuers publishes 1,000 CAs, of which every tenth has no CRL.
func thousandIssuers(t testing.TB) (w *st.World, cas []*simpki.CA) {
	w = st.New(t)
	w.Configure(`coverage = "list"`)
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
	pace.Long(t)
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
	pace.Long(t)
	t.Parallel()
	w := st.New(t)
	w.Configure(`coverage = "list"`)
	w.Publish(w.Everything()...)
	for range 102 {
		w.Publish()
	}
	get(w, 200, "/releases").has("1–50 of 103", "Release 103 sealed", "Release 54 sealed").lacks("Release 53<")
	get(w, 200, "/releases?page=2").has("51–100 of 103", "Release 53 sealed", "Release 4 sealed").lacks("Release 54<", "Release 3<")
	get(w, 200, "/releases?page=3").has("101–103 of 103", "Release 3 sealed", "Release 1 sealed").lacks("Release 4<")
	get(w, 404, "/releases?page=4").has("3 pages")
	get(w, 200, "/").has("Release 80, clubcard").lacks("Release 79, clubcard")
	get(w, 200, "/releases/1").has("Revoked 0 of 1 certificate")

	// If they are large, visitors can have only those on the chart counted.
	limit(w, 1, 1<<20)
	counted(w, "/").has("Release 103, bound", "Release 80, bound")
	get(w, 200, "/releases/79").has("counted only while it is on the chart")
}

func TestBound(t *testing.T) {
	pace.LongConcurrent(t)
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

	// A large release is counted in the background, and a large issuer from a sample.
	limit(w, 1000, 1<<20)
	get(w, 200, "/releases/1").has("the release is being counted").lacks("Revoked") // it asks once, and that starts the count
	counted(w, "/releases/1").has("Revoked 2,000 of 20,000 certificates", fmt.Sprintf("Information bound %.2f kB", want/1000))
	get(w, 200, "/").has("Release 1, bound")
	limit(w, 1000, 8000)
	var got float64
	_, rest, _ := strings.Cut(counted(w, "/releases/1").has("Revoked 2,000 of about ").text, "Information bound about ")
	if _, err := fmt.Sscan(rest, &got); err != nil || math.Abs(1000*got-want) > 0.04*want { // over 10 standard deviations
		t.Errorf("a sample gives a bound of %.20q, want %.0f bytes", rest, want)
	}
	limit(pruned, 1000, 1<<20)
	counted(pruned, "/releases/1").has("Information bound Not known", "is not on this server").lacks("Revoked")
	get(pruned, 200, "/").has("left out for release 1").lacks("Release 1, bound")
}

// limit moves the world to a new server with the given limits.
func limit(w *st.World, bytes int64, serials uint64) {
	server := httptest.NewServer(web.NewLimitedHandler(w.Data, w.Now, bytes, serials))
	w.T.Cleanup(server.Close)
	w.URL = server.URL
}

// counted reloads a page until nothing on it is being counted.
func counted(w *st.World, path string) reply {
	for {
		if r := get(w, 200, path); !strings.Contains(r.text, "being counted") {
			return r
		}
		time.Sleep(5 * time.Millisecond)
	}
}

// Issuers that are judged apart give the same counts, though one brings in another.
func TestBoundInBatches(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	c, root := w.Issue(30, 0), simpki.NewCA("Another root", nil, w.Now())
	c[0].Revoke(w.Now(), simpki.KeyCompromise)
	signer := root.CRLSigner(w.CA, w.Now(), c[0])
	w.Publish(w.Files(simpki.PEM(append(c, w.CA.Self, root.Self, root.CrossCertify(w.CA), signer.Self)...), signer.CRL(w.Now(), simpki.Day), root.CRL(w.Now(), simpki.Day))...)
	want := regexp.MustCompile(`Revoked 0 of \d+ certificates Revoked outside the filters 1, in the sets Information bound \d+ B`).FindString(get(w, 200, "/releases/1").text)
	if limit(w, 1, 1<<20); want == "" {
		t.Fatal("the page has no bound")
	}
	counted(w, "/releases/1").has(want)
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
