package metrics_test

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/server/metrics"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

func scrape(t *testing.T, handler http.HandlerFunc, want ...string) string {
	t.Helper()
	reply := httptest.NewRecorder()
	handler(reply, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/metrics", nil))
	for _, line := range want {
		if !regexp.MustCompile("(?m)^limelite_" + line + "$").MatchString(reply.Body.String()) {
			t.Fatalf("no line %s in:\n%s", line, reply.Body)
		}
	}
	return reply.Body.String()
}

func TestLog(t *testing.T) {
	w := st.New(t)
	gauges := (&metrics.Log{Dir: w.Data, Logger: slog.New(slog.DiscardHandler)}).ServeMetrics
	scrape(t, gauges, "release 0", "release_timestamp_seconds 0", "release_max_age_seconds 259200")

	log := cttest.New(t, "Some log", w.Now)
	w.Configure("[ct]", fmt.Sprintf("log_list = %q", w.Files(cttest.List(log.Describe(formats.StaticCT)))[0]))
	one, two := w.Witness("one", 0), w.Witness("two", 1)
	w.Issue(1, time.Hour)
	w.Publish(w.Everything()...)
	scrape(t, gauges, "release 1", "release_waiting 0", "issuers 1", "gaps 0",
		regexp.QuoteMeta(fmt.Sprint("release_timestamp_seconds ", float64(w.Now().Unix()))),
		`signer_missing{name="two",role="witness"} 0`, `witness_missing{name="two"} 0`, `ct_backlog_entries{.*name="Some log"} 0`)

	two.Down.Store(true)
	log.AddUnparsable()
	w.Publish(w.Files(simpki.NewCA("No \"CRL\"\n\x1b", nil, w.Now()).Self.DER)...)
	one.Down.Store(true)
	st.Must(w.Release(t.Context(), publisher.Request{}))(t)
	all := scrape(t, gauges, "release 2", "release_waiting 1", "issuers 2", "gaps 1", `issuer_gaps{code="[a-z-]+",issuer="[0-9a-f]{64}",name="No \\"CRL.*"} 1`,
		`signer_missing{name="one",role="witness"} 0`, `signer_missing{name="two",role="witness"} 1`,
		`witness_missing{name="one"} 0`, `witness_missing{name="two"} 1`, `ct_backlog_entries{.*} 1`)

	all += scrape(t, metrics.NewAudit().ServeHTTP)
	rules := st.Must(os.ReadFile("../../../packaging/prometheus/alerts.yml"))(t)
	for _, name := range regexp.MustCompile(`limelite_\w+`).FindAllString(string(rules), -1) {
		if !strings.Contains(all, "# TYPE "+name+" ") {
			t.Errorf("an alert rule has %s, which is not a metric", name)
		}
	}
}
