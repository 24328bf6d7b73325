package public

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"strings"
)

// Post sends body to path under the URL prefix, and returns the reply's status
// and the start of its body.
func Post(ctx context.Context, client *http.Client, prefix, path string, body []byte) (int, []byte, error) {
	url := strings.TrimRight(prefix, "/") + "/" + path
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	resp, err := client.Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	reply, err := io.ReadAll(io.LimitReader(resp.Body, 64<<10))
	return resp.StatusCode, reply, err
}
