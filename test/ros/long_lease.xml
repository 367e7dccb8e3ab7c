<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS 2.14 can deadlock if it checks a peer's lease at the moment when a peer's publisher leaves.
     Tests end nodes all the time, so their leases outlast any test. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="long_lease" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <leaseDuration><sec>600</sec></leaseDuration>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
