// Package submit hands CRLs and OCSP responses to a publisher, and checks its receipts.
package submit

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/promise"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

// A Server is a publisher's limelite serve.
type Server struct {
	URL    string
	Policy *formats.Policy
	Client *http.Client
	Now    func() time.Time
}

// ReadInput returns the one CRL or OCSP response in a file.
func ReadInput(ctx context.Context, path string) (*promise.Input, error) {
	set, err := files.Read(ctx, path)
	switch {
	case err != nil:
		return nil, err
	case len(set.CRLs)+len(set.Responses) != 1:
		return nil, fmt.Errorf("%s must hold one CRL or OCSP response, and has %d", path, len(set.CRLs)+len(set.Responses))
	case len(set.CRLs) == 1:
		return promise.ParseInput(set.CRLs[0].DER())
	}
	return promise.ParseInput(set.Responses[0].Raw)
}

// A refusal is a reply without a receipt.
type refusal struct {
	status int
	why    string
	brief  bool // the server asks for another try
}

func (r *refusal) Error() string { return fmt.Sprintf("HTTP status %d: %s", r.status, r.why) }

// Submit returns the receipt for an input, verified, and its file. It tries again for
// as long as patience while the publisher is busy.
func (s Server) Submit(ctx context.Context, in *promise.Input, patience time.Duration) (*promise.Receipt, []byte, error) {
	if in.Ref.Size > promise.MaxInput {
		return nil, nil, fmt.Errorf("%s has over %d MiB, so no server takes it", in, promise.MaxInput>>20)
	}
	start := time.Now()
	signed, err := s.post(ctx, in)
	for time.Since(start) < patience {
		if r, ok := errors.AsType[*refusal](err); !ok || !r.brief {
			break
		}
		if err = durable.Sleep(ctx, time.Second); err == nil {
			signed, err = s.post(ctx, in)
		}
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%s gave no receipt: %w", s.URL, err)
	}
	file := promise.File(signed, in)
	r, err := promise.Open(s.Policy, file)
	if err != nil {
		return nil, nil, fmt.Errorf("the reply of %s: %w", s.URL, err)
	}
	if r.Time.After(s.Now().Add(promise.MaxAhead)) {
		return nil, nil, fmt.Errorf("the receipt of %s promises nothing before %s, which is more than %.0f minutes ahead", s.URL, r.Time.Format(time.RFC3339), promise.MaxAhead.Minutes())
	}
	return r, file, nil
}

func (s Server) post(ctx context.Context, in *promise.Input) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, strings.TrimRight(s.URL, "/")+"/"+public.SubmitPath, bytes.NewReader(in.DER))
	if err != nil {
		return nil, err
	}
	resp, err := s.Client.Do(req)
	if err != nil {
		return nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	reply, err := io.ReadAll(io.LimitReader(resp.Body, 64<<10))
	why := fmt.Sprintf("%.400s", text.Printable(string(bytes.TrimSpace(reply))))
	switch resp.StatusCode {
	case http.StatusOK:
		return reply, err
	case http.StatusNotFound, http.StatusMethodNotAllowed:
		why = "it has no route for submissions, as a mirror or an older limelite serve does not"
	}
	return nil, &refusal{resp.StatusCode, why, resp.Header.Get("Retry-After") != ""}
}
