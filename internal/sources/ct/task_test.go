package ct_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

func TestWorkerRefusesBadTasks(t *testing.T) {
	t.Parallel()
	w := newWorld(t, formats.StaticCT)
	w.issue(10)
	task := func(protocol formats.CTProtocol, url string, numbers ...uint64) []byte {
		encoded := st.Must(binary.Append(nil, binary.BigEndian, numbers))(t)
		return pack(taskSections, map[string][]byte{"protocol": []byte(protocol), "url": []byte(url), "range": encoded})
	}
	static, url := formats.StaticCT, w.log.URL
	good, worker := task(static, url, 0, 10, 10), ct.Worker{Client: w.client}
	for _, bad := range []struct {
		task []byte
		want string
	}{
		{nil, "not a Limelite ct-task"},
		{bytes.Replace(good, []byte("/v1\n"), []byte("/v2\n"), 1), `version "2": this program does not read that version`},
		{good[:len(good)-1], "damaged"},
		{task(static, url, 0, 10), "range"},
		{task(static, url, 5, 5, 10), "range"},
		{task(static, url, 0, 11, 10), "range"},
		{task(static, url, 0, 1<<14+1, 1<<20), "range"},
		{task(static, url, 0, 10, 1<<63), "range"},
		{task("gopher", url, 0, 10, 10), "protocol"},
		{task(static, url+"?", 0, 10, 10), "not an HTTP URL"},
	} {
		result, err := worker.Do(t.Context(), bad.task)
		if st.WantError(t, err, bad.want); !strings.Contains(string(unpack(resultSections, result)["failure"]), bad.want) {
			t.Errorf("the result does not say %q: %q", bad.want, result)
		}
	}
	guarded := ct.Worker{Client: fetch.New(fetch.Options{Distrust: true})}
	if _, err := guarded.Do(t.Context(), good); !errors.Is(err, fetch.ErrPrivate) {
		t.Errorf("behind the guard: %v", err)
	}
	if requests := w.server.Requests(); len(requests) > 0 {
		t.Errorf("the log was asked for %q", requests)
	}
	st.Must(worker.Do(t.Context(), good))(t)
}
