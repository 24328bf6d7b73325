package logserver

import (
	"errors"
	"io"
	"log/slog"
	"net/http"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/public"
	"github.com/limelite-pki/limelite/internal/verify"
)

// NewHandler serves the public folder dir, and puts posted cosignatures in
// inbox. It serves only the paths of the published layout, so the log's state
// and stray files stay private.
func NewHandler(dir string, inbox *Inbox, logger *slog.Logger) http.Handler {
	s := &server{newFiles(dir), inbox, logger}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{path...}", s.serveFile)
	mux.HandleFunc("POST /"+public.CosignaturePath, s.addCosignature)
	return mux
}

type server struct {
	files  *files
	inbox  *Inbox
	logger *slog.Logger
}

func (s *server) addCosignature(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 1024))
	if err != nil {
		s.fail(w, http.StatusRequestEntityTooLarge, err)
		return
	}
	c, err := formats.ParseCosignature(body)
	if err != nil {
		s.fail(w, http.StatusBadRequest, err)
		return
	}
	switch err := s.inbox.add(c); {
	case err == nil:
		s.logger.Info("took a cosignature", "release", c.Number)
	case errors.Is(err, errRepeat): // cosigners post until they see the seal
	case errors.Is(err, errClosed):
		s.fail(w, http.StatusConflict, err)
	case errors.Is(err, verify.ErrNotInRoster):
		s.fail(w, http.StatusForbidden, verify.ErrNotInRoster)
	case errors.Is(err, errFalse):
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
