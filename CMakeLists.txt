cmake_minimum_required(VERSION 3.16)
project(clipper_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)

set(message_dependencies builtin_interfaces geometry_msgs sensor_msgs shape_msgs std_msgs)
foreach(dependency ${message_dependencies})
  find_package(${dependency} REQUIRED)
endforeach()

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Associations.msg
  msg/Keyframe.msg
  msg/LandmarkPair.msg
  msg/Landmarks.msg
  msg/Line.msg
  msg/LoopClosure.msg
  msg/NamedValue.msg
  msg/Patch.msg
  msg/Registration.msg
  msg/ScanPair.msg
  srv/RegisterLandmarks.srv
  srv/RegisterScans.srv
  DEPENDENCIES ${message_dependencies}
)

# The generated messages already are a Python package of this name, so
# ament_python_install_package would collide with them. The sources go into that package instead.
ament_get_python_install_dir(python_install_dir)
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${python_install_dir}/${PROJECT_NAME}
  PATTERN "*.pyc" EXCLUDE
  PATTERN "*.nb[ci]" EXCLUDE
)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "*.pyc" EXCLUDE)

# Installs an executable that calls `main` of a module, where `ros2 run` finds it.
function(install_entry_point name module)
  set(executable ${CMAKE_CURRENT_BINARY_DIR}/entry_points/${name})
  configure_file(resource/entry_point.py.in ${executable} @ONLY)
  install(PROGRAMS ${executable} DESTINATION lib/${PROJECT_NAME})
endfunction()

install_entry_point(clipper-ros clipper_ros.cli.main)
install_entry_point(calibration_node clipper_ros.ros.calibration.node)
install_entry_point(clipper_node clipper_ros.ros.clipper.node)
install_entry_point(localization_node clipper_ros.ros.localization.node)
install_entry_point(loop_closure_node clipper_ros.ros.loop_closure.node)
install_entry_point(wait_until_active clipper_ros.ros.replay.wait_until_active)
install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/entry_points/clipper-ros DESTINATION bin)

configure_file(resource/refresh_kernels.cmake.in refresh_kernels.cmake @ONLY)
install(SCRIPT ${CMAKE_CURRENT_BINARY_DIR}/refresh_kernels.cmake)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  # The library's own tests need packages from pip; scripts/test runs those.
  ament_add_pytest_test(nodes test/ros TIMEOUT 900)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
