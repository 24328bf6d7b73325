package cttest

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
)

// ServeHTTP serves the read paths of both protocols.
func (l *Log) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	request := strings.TrimPrefix(r.URL.RequestURI(), "/")
	body, status, faults := l.reply(request, r.URL)
	if body != nil && faults.Rewrite != nil {
		body, status = faults.Rewrite(request, body), http.StatusNotFound
	}
	if body == nil {
		http.Error(w, http.StatusText(status), status)
		return
	}
	_, _ = w.Write(body)
}

// reply returns a body, or nil and a status.
func (l *Log) reply(request string, u *url.URL) ([]byte, int, Faults) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.requests = append(l.requests, request)
	method, isMethod := strings.CutPrefix(u.Path, "/ct/v1/")
	switch {
	case l.faults.Down:
		return nil, http.StatusServiceUnavailable, l.faults
	case l.faults.Throttle > 0:
		l.faults.Throttle--
		return nil, http.StatusTooManyRequests, l.faults
	case isMethod:
		return l.call(method, u.Query()), http.StatusBadRequest, l.faults
	case request == "checkpoint":
		return Checkpoint(strings.Trim(strings.TrimPrefix(l.URL, "http://"), "/"), l.ID, l.head()), 0, l.faults
	}
	return l.tile(request), http.StatusNotFound, l.faults
}

// Checkpoint encodes a log's tree head as a static log serves it, after the
// signature of a key that nobody knows.
func Checkpoint(origin string, log formats.Digest, h formats.TreeHead) []byte {
	encode := base64.StdEncoding.EncodeToString
	keyID := sha256.Sum256(slices.Concat([]byte(origin), []byte{'\n', 5}, log[:]))
	return fmt.Appendf(nil, "%[1]s\n%[2]d\n%[3]s\n\n— %[1]s %[4]s\n— %[1]s %[5]s\n", origin, h.Size, encode(h.Root[:]),
		encode(make([]byte, 68)), encode(slices.Concat(keyID[:4], number(8, h.Millis), h.Signature)))
}

func (l *Log) tile(path string) []byte {
	t, err := tlog.ParseTilePath(strings.Replace(path, "tile/", "tile/8/", 1))
	if err != nil || t.L > 5 {
		return nil
	}
	available := int64(len(l.entries))>>(8*max(t.L, 0)) - 256*t.N
	if available < int64(t.W) || l.faults.NoOld && t.W < 256 && available >= 256 {
		return nil
	}
	if t.L >= 0 {
		return must(tlog.ReadTileData(t, l.stored()))
	}
	var data []byte
	for _, e := range l.entries[256*t.N:][:t.W] {
		if data = append(data, e.timestamped()...); e.precert != nil {
			data = append(data, vector(3, e.precert)...)
		}
		var fingerprints []byte
		for _, c := range e.chain {
			sum := sha256.Sum256(c)
			fingerprints = append(fingerprints, sum[:]...)
		}
		data = append(data, vector(2, fingerprints)...)
	}
	return data
}

// call answers an RFC 6962 request, or returns nil if it is a bad one.
func (l *Log) call(method string, query url.Values) []byte {
	size := int64(len(l.entries))
	arg := func(name string) int64 {
		n, err := strconv.ParseInt(query.Get(name), 10, 64)
		if err != nil {
			return -1
		}
		return n
	}
	switch method {
	case "get-sth":
		h := l.head()
		return fmt.Appendf(nil, `{"tree_size":%d,"timestamp":%d,"sha256_root_hash":%s,"tree_head_signature":%s}`,
			h.Size, h.Millis, must(json.Marshal(h.Root[:])), must(json.Marshal(h.Signature)))
	case "get-sth-consistency":
		first, second := arg("first"), arg("second")
		signed := slices.ContainsFunc(l.heads, func(h formats.TreeHead) bool { return int64(h.Size) == first })
		if 0 < first && first <= second && second <= size && (signed || !l.faults.Strict) {
			return fmt.Appendf(nil, `{"consistency":%s}`, must(json.Marshal(must(tlog.ProveTree(second, first, l.stored())))))
		}
	case "get-proof-by-hash":
		hash, err := tlog.ParseHash(query.Get("hash"))
		for i, n := int64(0), arg("tree_size"); err == nil && i < n && n <= size; i++ {
			if l.hashes[tlog.StoredHashIndex(0, i)] == hash {
				return fmt.Appendf(nil, `{"leaf_index":%d,"audit_path":%s}`, i, must(json.Marshal(must(tlog.ProveRecord(n, i, l.stored())))))
			}
		}
	case "get-entries":
		if start, end := arg("start"), arg("end"); 0 <= start && start <= end && start < size {
			if l.faults.PageSize > 0 {
				end = min(end, start+int64(l.faults.PageSize)-1)
			}
			return page(l.entries[start : min(end, size-1)+1])
		}
	}
	return nil
}

func page(entries []entry) []byte {
	type served struct {
		Input []byte `json:"leaf_input"`
		Extra []byte `json:"extra_data"`
	}
	var list []served
	for _, e := range entries {
		var extra, chain []byte
		if e.precert != nil {
			extra = vector(3, e.precert)
		}
		for _, c := range e.chain {
			chain = append(chain, vector(3, c)...)
		}
		list = append(list, served{e.leaf(), append(extra, vector(3, chain)...)})
	}
	return fmt.Appendf(nil, `{"entries":%s}`, must(json.Marshal(list)))
}
