package ct

import (
	"context"
	"strings"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

// A remote is a log's server. Nothing that it returns is verified. It is safe
// for concurrent use.
//
// In each method size is that of a head which the log has signed.
type remote interface {
	head(ctx context.Context) (formats.TreeHead, error)

	// leaves returns the entries from start and before end, which lie within
	// one page. With an error it may return the first few.
	leaves(ctx context.Context, start, end, size uint64) ([]leaf, error)

	// pageSize returns the number of entries in a page. Pages start at its multiples.
	pageSize() uint64

	// proof returns the consistency proof for the first m entries, 0 < m < size.
	proof(ctx context.Context, m, size uint64) ([]formats.Digest, error)

	// frontier returns the frontier of the first m entries, 0 < m ≤ size.
	frontier(ctx context.Context, m, size uint64) (frontier, error)
}

// The sizes in bytes above which a reply is refused.
const (
	maxSmallReply = 1 << 20 // a head, a proof or a tile of hashes
	maxPage       = 64 << 20
)

func newRemote(client *fetch.Client, log Log) remote {
	s := server{client, strings.TrimRight(log.URL, "/") + "/"}
	if log.Protocol == formats.StaticCT {
		return staticLog{s, log.ID()}
	}
	return rfc6962Log{s}
}

type server struct {
	client *fetch.Client
	prefix string
}

func (s server) get(ctx context.Context, path string, maxSize int64) ([]byte, error) {
	resp, err := s.client.Do(ctx, fetch.Request{URL: s.prefix + path, MaxSize: maxSize})
	if err != nil {
		return nil, err
	}
	return resp.Body, nil
}
