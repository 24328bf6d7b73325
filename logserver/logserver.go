// Package logserver serves a publisher's log over HTTP, from within another program.
//
//	mux.Handle("/revocations/", http.StripPrefix("/revocations", logserver.NewHandler("data", nil)))
//
// All that readers need is a tree of static files: the log as c2sp.org/tlog-tiles,
// the blobs under their digests, and the bundles. Any web server can serve those.
// This handler gives them the right cache headers, and adds the one request that
// does work, with which a cosigner posts its signature. docs/spec/formats.md has the paths.
//
// It needs no key, and the publisher may run in this process or in another. Time
// limits, rate limits and TLS are the caller's to set. The command limelite serve
// has those, with a web page and metrics.
package logserver

import (
	"cmp"
	"errors"
	"io"
	"log/slog"
	"net/http"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/publish/inbox"
)

// NewHandler serves the data folder dir, which limelite init has made. It serves
// only the paths of the published layout, so keys, the log's state and stray files
// stay private. logger may be nil.
func NewHandler(dir string, logger *slog.Logger) http.Handler {
	d := datadir.Dir(dir)
	s := &server{newFiles(d.Public()), d.Inbox(), cmp.Or(logger, slog.New(slog.DiscardHandler))}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{path...}", s.serveFile)
	mux.HandleFunc("POST /"+public.CosignaturePath, s.addCosignature)
	return mux
}

type server struct {
	files  *files
	inbox  *inbox.Inbox
	logger *slog.Logger
}

func (s *server) addCosignature(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 1024))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		s.fail(w, http.StatusRequestEntityTooLarge, err)
		return
	}
	var c *formats.Cosignature
	if err == nil {
		c, err = formats.ParseCosignature(body)
	}
	if err != nil {
		s.fail(w, http.StatusBadRequest, err)
		return
	}
	switch err := s.inbox.Add(c); {
	case err == nil:
		s.logger.Info("took a cosignature", "release", c.Number)
	case errors.Is(err, inbox.ErrRepeat): // cosigners post until they see the seal
	case errors.Is(err, inbox.ErrClosed):
		s.fail(w, http.StatusConflict, err)
	case errors.Is(err, verify.ErrNotInRoster):
		s.fail(w, http.StatusForbidden, verify.ErrNotInRoster)
	case errors.Is(err, inbox.ErrFalse):
		s.fail(w, http.StatusUnprocessableEntity, err)
	default:
		s.fail(w, http.StatusInternalServerError, err)
	}
}

// fail answers with an error that no cache may keep: a missing tile or blob may
// exist a moment later.
func (s *server) fail(w http.ResponseWriter, status int, err error) {
	message := err.Error()
	if status == http.StatusInternalServerError {
		s.logger.Error("request failed", "error", err)
		message = http.StatusText(status)
	}
	w.Header().Set("Cache-Control", "no-store")
	http.Error(w, message, status)
}
