package files

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"
	"time"

	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// The limits on a file apply after decompression.
const (
	// maxFileSize leaves room for the largest CRL as PEM.
	maxFileSize = pki.MaxCRLSize / 2 * 3

	// maxStreamSize is for a known/ file or an index.txt, which need not be held in memory.
	maxStreamSize = 256 << 30

	// maxLayers is how many times a file may have been compressed.
	maxLayers = 3

	// headSize is how much of a file tells what it is.
	headSize = 4096
)

type limits struct {
	file, stream int64
	small        int64 // a file up to this size is read before it is looked at
	held         int64 // a larger index.txt is streamed
}

var (
	errNotRegular = errors.New("a pipe, socket or device, which is read only when it is named itself")
	errChanged    = errors.New("the file changed while it was in use: run the command again")
)

func tooLarge(limit int64) error { return fmt.Errorf("larger than the limit of %d MiB", limit>>20) }

// A source is content that can be read more than once.
type source struct {
	data     []byte      // the stored bytes, unless info is set
	path     string      // where they are otherwise
	info     fs.FileInfo // of path, when it was first opened
	layers   int         // of gzip around the content
	modified time.Time
}

// load fills f from the disk, unless the walk has already skipped it.
func (f *file) load(ctx context.Context, lim limits) {
	if len(f.skipped) > 0 {
		return
	}
	src, err := f.source(ctx, lim)
	if err != nil {
		f.skip(withoutPath(err), !namedHarmless(f.path))
		return
	}
	f.decode(ctx, src, lim)
}

func (f *file) source(ctx context.Context, lim limits) (source, error) {
	if f.named {
		if info, err := os.Stat(f.path); err == nil && !info.Mode().IsRegular() {
			return readPipe(ctx, f.path, lim.file)
		}
	}
	r, info, err := openRegular(f.path)
	if err != nil {
		return source{}, err
	}
	defer r.Close() //nolint:errcheck // only read
	if info.Size() > lim.small {
		return source{path: f.real, info: info, modified: info.ModTime()}, nil
	}
	data, err := readSized(r, info.Size())
	return source{data: data, modified: info.ModTime()}, err
}

// openRegular does not block, even on a pipe that has taken a file's place
// since the walk.
func openRegular(path string) (*os.File, fs.FileInfo, error) {
	r, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, nil, withoutPath(err)
	}
	info, err := r.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = errNotRegular
	}
	if err != nil {
		return nil, nil, errors.Join(withoutPath(err), r.Close())
	}
	return r, info, nil
}

// readSized reads all of r, which must have size bytes.
func readSized(r io.Reader, size int64) ([]byte, error) {
	data := make([]byte, size+1)
	n, err := io.ReadFull(r, data)
	switch {
	case err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF):
		return nil, err
	case int64(n) != size:
		return nil, errChanged
	}
	return data[:n], nil
}

// readPipe reads a pipe or device. Nothing can interrupt the wait for a pipe's
// writer, so on cancellation the goroutine is left to end when one comes.
func readPipe(ctx context.Context, path string, limit int64) (source, error) {
	var data []byte
	done := make(chan error, 1)
	go func() {
		r, err := os.Open(path)
		if err == nil {
			defer r.Close() //nolint:errcheck // only read
			data, err = readStream(&meter{ctx: ctx, r: r, limit: limit})
		}
		done <- err
	}()
	select {
	case err := <-done:
		return source{data: data}, err
	case <-ctx.Done():
		return source{}, ctx.Err()
	}
}

// readStream reads all of r, or just enough to show that it is of no use.
func readStream(r io.Reader) ([]byte, error) {
	head, err := io.ReadAll(io.LimitReader(r, headSize))
	if err != nil || len(head) < headSize || !isGzip(head) && !isDER(head) && isBinary(head) {
		return head, err
	}
	return io.ReadAll(io.MultiReader(bytes.NewReader(head), r))
}

// use calls f with a reader of the content, which fails beyond limit.
func (s source) use(ctx context.Context, limit int64, f func(io.Reader) error) error {
	var r io.Reader = bytes.NewReader(s.data)
	if s.info != nil {
		stored, info, err := openRegular(s.path)
		if err != nil {
			return err
		}
		defer stored.Close() //nolint:errcheck // only read
		if !os.SameFile(info, s.info) || info.Size() != s.info.Size() || !info.ModTime().Equal(s.info.ModTime()) {
			return errChanged
		}
		r = &sizedReader{stored, info.Size()}
	}
	for range s.layers {
		z, err := gzip.NewReader(r)
		if err != nil {
			return gzipError(err)
		}
		r = &meter{ctx: ctx, r: gzipReader{z}, limit: limit}
	}
	return f(&meter{ctx: ctx, r: r, limit: limit})
}

// unwrap finds the layers of gzip, and returns the start of what is inside.
func (s *source) unwrap(ctx context.Context, limit int64) (head []byte, err error) {
	for ; s.layers <= maxLayers; s.layers++ {
		if s.info == nil && s.layers == 0 {
			head = s.data[:min(len(s.data), headSize)]
		} else {
			err = s.use(ctx, limit, func(r io.Reader) (err error) {
				head, err = io.ReadAll(io.LimitReader(r, headSize))
				return err
			})
		}
		if err != nil || !isGzip(head) {
			return head, err
		}
		// Compressing an old export does not make it new.
		if z, err := gzip.NewReader(bytes.NewReader(head)); err == nil && !z.ModTime.IsZero() && z.ModTime.Before(s.modified) {
			s.modified = z.ModTime
		}
	}
	return nil, fmt.Errorf("compressed more than %d times", maxLayers)
}

func (s source) storedSize() int64 {
	if s.info != nil {
		return s.info.Size()
	}
	return int64(len(s.data))
}

// content returns all of the content. Compressed content is measured first, so
// that too much of it costs no memory.
func (s source) content(ctx context.Context, limit int64) (data []byte, err error) {
	size := s.storedSize()
	switch {
	case size > limit:
		return nil, tooLarge(limit)
	case s.layers == 0 && s.info == nil:
		return s.data, nil
	case s.layers > 0:
		if err := s.use(ctx, limit, func(r io.Reader) (err error) {
			size, err = io.Copy(io.Discard, r)
			return err
		}); err != nil {
			return nil, err
		}
	}
	err = s.use(ctx, limit, func(r io.Reader) (err error) {
		data, err = readSized(r, size)
		return err
	})
	return data, err
}

// A meter is a reader that fails past a limit, or once its context ends.
type meter struct {
	ctx      context.Context
	r        io.Reader
	n, limit int64
}

func (m *meter) Read(p []byte) (int, error) {
	if err := m.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := m.r.Read(p)
	if m.n += int64(n); m.n > m.limit {
		return 0, tooLarge(m.limit)
	}
	return n, err
}

// A sizedReader fails if a file grows or shrinks under it.
type sizedReader struct {
	r    io.Reader
	left int64
}

func (s *sizedReader) Read(p []byte) (int, error) {
	n, err := s.r.Read(p)
	if s.left -= int64(n); s.left < 0 || s.left > 0 && errors.Is(err, io.EOF) {
		return 0, errChanged
	}
	return n, withoutPath(err)
}

func isGzip(head []byte) bool { return bytes.HasPrefix(head, []byte("\x1f\x8b")) }

// A gzipReader says that it is the compression that is damaged.
type gzipReader struct{ z *gzip.Reader }

func (g gzipReader) Read(p []byte) (int, error) {
	n, err := g.z.Read(p)
	return n, gzipError(err)
}

func gzipError(err error) error {
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the gzip data is cut short")
	case errors.Is(err, gzip.ErrHeader), errors.Is(err, gzip.ErrChecksum):
		return fmt.Errorf("the compressed data is damaged: %w", err)
	}
	return err
}
