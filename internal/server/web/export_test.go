package web

import (
	"log/slog"
	"net/http"
	"time"

	"github.com/limelite-pki/limelite/internal/publish/datadir"
)

// NewLimitedHandler is NewHandler, for which a small release is a large one.
func NewLimitedHandler(dir datadir.Dir, now func() time.Time, bytes int64, serials uint64) http.Handler {
	return newHandler(dir, now, slog.New(slog.DiscardHandler), limits{bytes, serials})
}
