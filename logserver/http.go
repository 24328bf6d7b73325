package logserver

import (
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"os"
	"regexp"
	"strings"
	"syscall"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/public"
	"github.com/limelite-pki/limelite/internal/verify"
)

// NewHandler serves the public folder dir, and puts posted cosignatures in
// inbox. It serves only the paths of the published layout, so the log's state
// and stray files stay private.
func NewHandler(dir string, inbox *Inbox, logger *slog.Logger) http.Handler {
	s := &server{dir, inbox, logger, regexp.MustCompile(`^(` +
		`blobs/[0-9a-f]{2}/[0-9a-f]{64}|bundles/[0-9]+|` +
		`tile/([0-9]{1,2}|entries)/(x[0-9]{3}/)*[0-9]{3}(\.p/[0-9]{1,3})?)$`)}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{path...}", s.serveFile)
	mux.HandleFunc("POST /"+public.CosignaturePath, s.addCosignature)
	return mux
}

type server struct {
	dir       string
	inbox     *Inbox
	logger    *slog.Logger
	immutable *regexp.Regexp
}

func (s *server) serveFile(w http.ResponseWriter, r *http.Request) {
	path := r.PathValue("path")
	mutable := path == public.CheckpointPath || path == public.LatestBundlePath
	if !mutable && !s.immutable.MatchString(path) {
		s.fail(w, http.StatusNotFound, fs.ErrNotExist)
		return
	}
	f, err := os.OpenInRoot(s.dir, path)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENAMETOOLONG) {
		s.fail(w, http.StatusNotFound, fs.ErrNotExist)
		return
	} else if err != nil {
		s.fail(w, http.StatusInternalServerError, err)
		return
	}
	defer func() { _ = f.Close() }()

	h := w.Header()
	h.Set("Access-Control-Allow-Origin", "*")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Content-Type", "application/octet-stream")
	if path == public.CheckpointPath || strings.HasPrefix(path, "bundle") {
		h.Set("Content-Type", "text/plain; charset=utf-8")
	}
	// Files change more than once a second, so a date cannot tell them apart.
	if mutable {
		data, err := io.ReadAll(f)
		if err != nil {
			s.fail(w, http.StatusInternalServerError, err)
			return
		}
		h.Set("Cache-Control", "no-cache")
		h.Set("ETag", `"`+formats.Sum(data).String()+`"`)
	} else {
		h.Set("Cache-Control", "public, max-age=31536000, immutable")
		h.Set("ETag", `"`+path+`"`)
	}
	http.ServeContent(w, r, "", time.Time{}, f)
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
