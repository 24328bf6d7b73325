package site

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/internal/base/httpd"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

func TestEveryEndpointThatWorksIsLimited(t *testing.T) {
	w := st.New(t)
	w.Publish(w.Everything()...)
	site := Handler(w.Data, w.Now, slog.New(slog.DiscardHandler))
	for request, limited := range map[string]bool{
		"POST /add-cosignature": true, "POST /check": true, "GET /": true, "GET /releases/1": true, "GET /issuers?q=x": true,
		"GET /metrics": true, "GET /healthz": true, "GET /bundle": false, "GET /bundles/1": false, "GET /checkpoint": false,
	} {
		handler := httpd.Limit{Rate: 0.001, Kind: Kind}.Wrap(site)
		method, path, _ := strings.Cut(request, " ")
		var statuses [2]int
		for i := range statuses {
			reply := httptest.NewRecorder()
			handler.ServeHTTP(reply, httptest.NewRequestWithContext(t.Context(), method, path, nil))
			statuses[i] = reply.Code
		}
		if statuses[0] > http.StatusBadRequest || (statuses[1] == http.StatusTooManyRequests) != limited {
			t.Errorf("%s: statuses %v", request, statuses)
		}
	}
}

func TestHealth(t *testing.T) {
	w := st.New(t)
	site := Handler(w.Data, w.Now, slog.New(slog.DiscardHandler))
	expect := func(want int) {
		t.Helper()
		for _, path := range []string{"/healthz", "/metrics"} {
			reply := httptest.NewRecorder()
			if site.ServeHTTP(reply, httptest.NewRequestWithContext(t.Context(), http.MethodGet, path, nil)); reply.Code != want || strings.Contains(reply.Body.String(), w.Dir) {
				t.Errorf("%s: status %d, want %d: %s", path, reply.Code, want, reply.Body)
			}
		}
	}
	expect(http.StatusOK)
	w.Publish(w.Everything()...)
	expect(http.StatusOK)
	st.Check(t, os.RemoveAll(w.Data.Public()+"/tile"))
	expect(http.StatusServiceUnavailable)
}
