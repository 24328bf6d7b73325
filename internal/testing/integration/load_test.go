//go:build integration

package integration_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/logread/public"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A loaded is a log with a full tile, behind the real limelite serve.
type loaded struct {
	*st.World
	url string
}

func newLoaded(t testing.TB) loaded {
	w := st.New(t)
	w.SetTime(time.Now())
	w.Issue(20, simpki.Day)
	var others []*simpki.Certificate
	for i := range 130 { // each has two leaves
		others = append(others, simpki.NewCA(fmt.Sprint("CA ", i), nil, w.Now()).Self)
	}
	w.Publish(append(w.Everything(), w.Files(simpki.PEM(others...))...)...)

	program := filepath.Join(t.TempDir(), "limelite")
	st.Must(exec.CommandContext(t.Context(), "go", "build", "-o", program, "../../../cmd/limelite").Output())(t)
	serve := exec.CommandContext(t.Context(), program, "serve", "--dir", string(w.Data), "--listen", "127.0.0.1:0")
	out := st.Must(serve.StdoutPipe())(t)
	st.Check(t, serve.Start())
	t.Cleanup(func() { _ = serve.Wait() })
	l := loaded{World: w}
	st.Must(fmt.Fscanf(out, "serving "+st.Origin+" at %s\n", &l.url))(t)
	return l
}

// rate returns the requests a second that wrk reports, which must have had no error.
func rate(t testing.TB, report string) float64 {
	t.Helper()
	m := regexp.MustCompile(`Requests/sec:\s+([0-9.]+)`).FindStringSubmatch(report)
	if m == nil || m[1] == "0.00" || strings.Contains(report, "Non-2xx") || strings.Contains(report, "Socket errors") || strings.Contains(report, "torn") {
		t.Fatalf("wrk says:\n%s", report)
	}
	return st.Must(strconv.ParseFloat(m[1], 64))(t)
}

// wholeFiles asks for the files that change, and a tile, and checks how each ends.
const wholeFiles = `
local paths, i = {"/bundle", "/checkpoint", "/tile/0/000"}, 0
function request() i = i + 1; return wrk.format("GET", paths[i % 3 + 1]) end
function response(status, headers, body)
  if not (#body == 8192 or body:find("\nsha256 %x+\n$") or body:find("\n\n— %S+ %S+\n$")) then print("torn", status, #body) end
end`

func TestNoErrorWhilePublishing(t *testing.T) {
	l := newLoaded(t)
	var report strings.Builder
	wrk := exec.CommandContext(t.Context(), "wrk", "-t1", "-c16", "-d10m", "--timeout", "1m", "-s", st.Must(l.Write("whole.lua", []byte(wholeFiles)))(t), l.url)
	wrk.Stdout = &report
	st.Check(t, wrk.Start())
	for range 10 {
		l.Advance(time.Second)
		l.Issue(1, time.Hour)
		l.Publish(l.Everything()...)
	}
	st.Check(t, wrk.Process.Signal(os.Interrupt))
	st.Check(t, wrk.Wait())
	t.Logf("%.0f requests a second", rate(t, report.String()))
}

// BenchmarkServe reports the rate of limelite serve over that of http.FileServer,
// as the median of short runs in turn. The target is 0.8.
func BenchmarkServe(b *testing.B) {
	l := newLoaded(b)
	plain := httptest.NewServer(http.FileServer(http.Dir(l.Data.Public())))
	defer plain.Close()
	time.Sleep(4 * time.Second) // between releases, the files are not brand new
	for _, path := range []string{public.LatestBundlePath, "tile/0/000", "tile/entries/000"} {
		b.Run(path, func(b *testing.B) {
			wrk := func(url string) float64 {
				return rate(b, string(st.Must(exec.CommandContext(b.Context(), "wrk", "-t1", "-c32", "-d1s", url+"/"+path).Output())(b)))
			}
			var ours, ratios []float64
			for b.Loop() {
				ours = append(ours, wrk(l.url))
				ratios = append(ratios, ours[len(ours)-1]/wrk(plain.URL))
			}
			slices.Sort(ours)
			slices.Sort(ratios)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(ours[len(ours)/2], "requests/s")
			b.ReportMetric(ratios[len(ratios)/2], "of-FileServer")
		})
	}
}
