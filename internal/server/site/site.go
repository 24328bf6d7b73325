// Package site is all that limelite serve answers: the published files, the web
// page, and the routes for monitoring.
package site

import (
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/server/metrics"
	"github.com/limelite-pki/limelite/internal/server/web"
)

// Handler adds /healthz and /metrics to the published files and the web page.
func Handler(dir datadir.Dir, now func() time.Time, logger *slog.Logger) http.Handler {
	page, gauges := web.NewHandler(dir, now, logger), &metrics.Log{Dir: dir, Logger: logger}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/healthz":
			gauges.ServeHealth(w, r)
		case "/metrics":
			gauges.ServeMetrics(w, r)
		default:
			page.ServeHTTP(w, r)
		}
	})
}

// WithReceipts adds the route for submitted inputs to a site.
func WithReceipts(site, receipts http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/"+public.SubmitPath {
			receipts.ServeHTTP(w, r)
		} else {
			site.ServeHTTP(w, r)
		}
	})
}

// Kind sorts the requests of Handler for an httpd.Limit. The published files have no limit.
func Kind(r *http.Request) string {
	switch path := strings.TrimPrefix(r.URL.Path, "/"); {
	case path == public.CosignaturePath || path == public.SubmitPath || path == "healthz" || path == "metrics":
		return path
	case public.IsPublished(path):
		return ""
	}
	return "page"
}
