package auditor

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

// notify posts each finding to the webhook until that takes it.
func (a *Auditor) notify(ctx context.Context, r *Report) {
	for _, f := range r.Findings {
		id := formats.Sum([]byte(f.String()))
		if a.opts.Webhook == "" || slices.Contains(a.state.Notified, id) {
			continue
		}
		if err := a.post(ctx, r.Origin, f); err != nil {
			a.opts.Logger.Warn("the webhook did not take a finding", "error", err)
			return
		}
		a.state.Notified = append(a.state.Notified, id)
	}
}

func (a *Auditor) post(ctx context.Context, origin string, f Finding) error {
	f.Origin = origin
	body, err := json.Marshal(f)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, a.opts.Webhook, bytes.NewReader(body))
	if err != nil {
		return err
	}
	req.Header.Set("Content-Type", "application/json")
	resp, err := a.opts.HTTPClient.Do(req)
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		return urlErr.Err // the URL may be a secret
	} else if err != nil {
		return err
	}
	if _ = resp.Body.Close(); resp.StatusCode/100 != 2 {
		return fmt.Errorf("HTTP status %d", resp.StatusCode)
	}
	if resp.Request != nil && resp.Request.Method != http.MethodPost {
		return errors.New("the webhook redirects, and so loses the body")
	}
	return nil
}
