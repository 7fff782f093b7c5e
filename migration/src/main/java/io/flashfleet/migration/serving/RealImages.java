package io.flashfleet.migration.serving;

import io.flashfleet.migration.replica.Rosters;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageBackend.Access;
import io.flashfleet.storage.Images;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.OptionalLong;

/** The images under a host's roots. */
public record RealImages(Images images) implements ImageStore {
  @Override
  public Image open(DiskSpec spec, Access access, Images.ContainerFilter filter)
      throws IOException {
    return images.open(spec.image(), spec.format(), access, filter);
  }

  @Override
  public Fingerprint examine(String name) throws IOException {
    return images.backend(name).examine();
  }

  @Override
  public List<Fingerprint> examineChain(DiskSpec spec) throws IOException {
    List<Fingerprint> layers = new ArrayList<>();
    for (Images.Layer layer : images.chain(spec.image(), spec.format())) {
      Fingerprint found = layer.backend().examine();
      OptionalLong size = found.hasVersion() ? OptionalLong.empty() : layer.backend().peekSize();
      layers.add(size.isPresent() ? found.withSize(size.getAsLong()) : found);
    }
    return layers;
  }

  @Override
  public void syncVersion(String name) throws IOException {
    images.backend(name).syncVersion();
  }

  @Override
  public void requireOneBase(DiskSpec spec) throws IOException {
    images.requireOneBase(spec.image(), spec.format());
  }

  @Override
  public Rosters rosters() {
    return Rosters.beside(images);
  }

  @Override
  public void check(DiskSpec spec) throws IOException {
    images.check(spec.image(), spec.format());
  }

  @Override
  public long createRawIfMissing(String path, long sizeBytes, DiskSpec disk) throws IOException {
    return images.createRawIfMissing(path, sizeBytes, disk.image());
  }

  @Override
  public String createOverlay(String path, DiskSpec base, long sizeBytes) throws IOException {
    return images.createOverlay(path, base.image(), base.format(), sizeBytes);
  }

  @Override
  public OptionalLong peekSize(DiskSpec spec) throws IOException {
    return images.peekSize(spec.image(), spec.format());
  }
}
