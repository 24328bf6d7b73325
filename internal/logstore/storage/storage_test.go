package storage_test

import (
	"errors"
	"io/fs"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/internal/logstore/storage"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/internal/testing/storagetest"
)

func TestFolder(t *testing.T) { storagetest.Contract(t, storage.Folder(t.TempDir()+"/new")) }

func TestBucket(t *testing.T) {
	url := storagetest.NewS3(t).URL
	storagetest.Contract(t, st.Must(storage.Open(url+"/", ""))(t))

	mistyped := st.Must(storage.Open(strings.Replace(url, "bucket", "bukket", 1), ""))(t)
	if _, _, err := mistyped.Open(t.Context(), "checkpoint"); err == nil || errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing bucket gives %v, which would pass for an empty one", err)
	}
}

func TestRefusedBuckets(t *testing.T) {
	t.Setenv("AWS_ACCESS_KEY_ID", "")
	for url, want := range map[string]string{
		"s3://bucket/prefix":                "is not the URL of a bucket",
		"http://127.0.0.1:1/":               "is not the URL of a bucket",
		"http://127.0.0.1:1/b?region=x":     "is not the URL of a bucket",
		"http://id:hunter2@127.0.0.1:1/abc": "must not hold credentials",
		"http://127.0.0.1:1/abc":            "needs $AWS_ACCESS_KEY_ID",
	} {
		_, err := storage.Open(url, "")
		if st.WantError(t, err, want); strings.Contains(err.Error(), "hunter2") {
			t.Errorf("the error has the secret: %v", err)
		}
	}
}
