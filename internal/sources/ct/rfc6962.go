package ct

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

// An rfc6962Log speaks RFC 6962, section 4.
type rfc6962Log struct{ server }

// A jsonHash is a hash in base64.
type jsonHash formats.Digest

func (h *jsonHash) UnmarshalText(text []byte) error {
	b, err := base64.StdEncoding.AppendDecode(nil, text)
	if err != nil || len(b) != len(h) {
		return errors.New("a hash is not 32 bytes in base64")
	}
	*h = jsonHash(b)
	return nil
}

func digests[H ~[32]byte](hashes []H) (out []formats.Digest) {
	for _, h := range hashes {
		out = append(out, formats.Digest(h))
	}
	return out
}

func call[Reply any](ctx context.Context, l rfc6962Log, method string, maxSize int64) (reply Reply, err error) {
	body, err := l.get(ctx, "ct/v1/"+method, maxSize)
	if err != nil {
		return reply, err
	}
	if err := json.Unmarshal(body, &reply); err != nil {
		return reply, fmt.Errorf("malformed reply to %s: %s", method, oneLine(err.Error()))
	}
	return reply, nil
}

func (l rfc6962Log) head(ctx context.Context) (formats.TreeHead, error) {
	reply, err := call[struct {
		Size      uint64   `json:"tree_size"`
		Millis    uint64   `json:"timestamp"`
		Root      jsonHash `json:"sha256_root_hash"`
		Signature []byte   `json:"tree_head_signature"`
	}](ctx, l, "get-sth", maxSmallReply)
	return formats.TreeHead{Size: reply.Size, Millis: reply.Millis, Root: formats.Digest(reply.Root), Signature: reply.Signature}, err
}

func (rfc6962Log) pageSize() uint64 { return 1024 }

// leaves asks until it has them all, since a log may give fewer than it is asked for.
func (l rfc6962Log) leaves(ctx context.Context, start, end, _ uint64) (leaves []leaf, err error) {
	for start < end {
		method := fmt.Sprintf("get-entries?start=%d&end=%d", start, end-1)
		body, err := l.get(ctx, "ct/v1/"+method, maxPage)
		if err != nil {
			return leaves, err
		}
		page, err := parseEntries(body)
		if err != nil {
			return leaves, fmt.Errorf("malformed reply to %s: %w", method, err)
		}
		page = page[:min(uint64(len(page)), end-start)]
		leaves, start = append(leaves, page...), start+uint64(len(page))
	}
	return leaves, nil
}

func (l rfc6962Log) proof(ctx context.Context, m, size uint64) ([]formats.Digest, error) {
	reply, err := call[struct {
		Proof []jsonHash `json:"consistency"`
	}](ctx, l, fmt.Sprintf("get-sth-consistency?first=%d&second=%d", m, size), maxSmallReply)
	// A log need only prove sizes that it has signed, but it must prove any entry.
	if status, ok := errors.AsType[*fetch.StatusError](err); ok && status.Code != http.StatusTooManyRequests {
		_, proof, err := l.byInclusion(ctx, m, size)
		return proof, err
	}
	return digests(reply.Proof), err
}

func (l rfc6962Log) frontier(ctx context.Context, m, size uint64) (frontier, error) {
	f, _, err := l.byInclusion(ctx, m, size)
	return f, err
}

// byInclusion gets the frontier and the proof for the first m entries from the
// audit path of the last of them.
func (l rfc6962Log) byInclusion(ctx context.Context, m, size uint64) (frontier, []formats.Digest, error) {
	last, err := l.leaves(ctx, m-1, m, size)
	if err != nil {
		return frontier{}, nil, err
	}
	hash := url.QueryEscape(base64.StdEncoding.EncodeToString(last[0].hash[:]))
	reply, err := call[struct {
		Index uint64     `json:"leaf_index"`
		Path  []jsonHash `json:"audit_path"`
	}](ctx, l, fmt.Sprintf("get-proof-by-hash?hash=%s&tree_size=%d", hash, size), maxSmallReply)
	if err != nil {
		return frontier{}, nil, err
	}
	if reply.Index != m-1 {
		return frontier{}, nil, fmt.Errorf("asked to prove entry %d, the log proved entry %d", m-1, reply.Index)
	}
	return splitPath(m, size, last[0].hash, digests(reply.Path))
}
