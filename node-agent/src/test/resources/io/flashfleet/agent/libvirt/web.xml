<domain type='kvm'>
  <name>web</name>
  <uuid>5b2c6f0e-1c0a-4f57-9d0b-7a3e8c1d2f44</uuid>
  <description>Café &amp; shop
  second line</description>
  <memory unit='GiB'>2</memory>
  <os>
    <type arch='x86_64' machine='q35'>hvm</type>
  </os>
  <devices>
    <disk type='file' device='disk'>
      <driver name='qemu' type='qcow2' cache='none' discard='unmap' detect_zeroes='unmap'/>
      <source file='/srv/vm/web.qcow2'>
        <seclabel model='dac' relabel='no'/>
      </source>
      <backingStore type='file'>
        <format type='raw'/>
        <source file='/srv/vm/base.raw'/>
      </backingStore>
      <target dev='vda' bus='virtio'/>
      <boot order='1'/>
    </disk>
    <disk type='block' device='disk' snapshot='external'>
      <driver name='qemu' type='raw'/>
      <source dev='/dev/san/data'/>
      <target dev='sda' bus='scsi'/>
      <alias name='ua-data'/>
    </disk>
    <disk type='network' device='disk'>
      <driver name='qemu' type='raw'/>
      <source protocol='nbd' name='a b'>
        <host name='fd00::1' port='10810'/>
      </source>
      <target dev='vdb' bus='virtio'/>
    </disk>
    <disk type='file' device='cdrom'>
      <source file='/srv/iso/install.iso'/>
      <target dev='sdb' bus='sata'/>
    </disk>
    <disk type='file' device='disk'>
      <source file='/srv/vm/secret.luks'>
        <encryption format='luks'>
          <secret type='passphrase' usage='secret'/>
        </encryption>
      </source>
      <target dev='vdc' bus='virtio'/>
    </disk>
    <disk type='file' device='disk'>
      <driver name='qemu' type='vmdk'/>
      <source file='/srv/vm/old.vmdk'/>
      <target dev='vdd' bus='virtio'/>
    </disk>
    <disk type='block' device='disk'>
      <source dev='/dev/san/quorum'/>
      <target dev='vde' bus='virtio'/>
      <shareable/>
    </disk>
  </devices>
</domain>
